import { testAgainstReference } from "./reference/sweep.js";

// For a longer search: SEED=7 EFFORT=50 npx vitest run test/reference.slow.test.ts
testAgainstReference(Number(process.env.EFFORT ?? 1));
