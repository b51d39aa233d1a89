import { testAgainstReference } from "./reference/sweep.js";

testAgainstReference(0.2);
