import { describe } from "vitest";
import { BOUNDS } from "../../../src/protocol/environment.js";
import { testManyOpenings } from "./many-openings.js";

describe(`a replica that is opened ${BOUNDS.sessions + 1} times`, () => testManyOpenings(BOUNDS.sessions));
