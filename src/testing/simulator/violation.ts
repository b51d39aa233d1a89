/** A promise of the framework that a simulation found broken. */
export class Violation extends Error {}
