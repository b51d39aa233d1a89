import { describe } from "vitest";
import { BOUNDS } from "../../../src/protocol/environment.js";
import { testManyOpenings } from "./many-openings.js";

describe(`a replica that is opened over ${BOUNDS.sessions} times`, () => testManyOpenings(BOUNDS.sessions));
