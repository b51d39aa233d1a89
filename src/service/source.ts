// The language cannot reflect on private names or parameter names, so these read a function's text. They only make
// errors early: what they miss fails at the first call, or is left to the compiler.

const COMMENTS_AND_STRINGS = /\/\/.*|\/\*[^]*?\*\/|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/g;
/** As written, and as TypeScript, esbuild and Babel rewrite it for older targets. */
const PRIVATE_NAME = /\bthis\s*\??\.\s*#|\b_+(?:classPrivateField|private)(?:Get|Set)\d*\(/;

function codeOf(method: unknown): string {
  return Function.prototype.toString.call(method).replace(COMMENTS_AND_STRINGS, "");
}

export function usesPrivateNames(method: unknown): boolean {
  return typeof method === "function" && PRIVATE_NAME.test(codeOf(method));
}

/** The names of the parameters, up to the first one that is destructured or has brackets in its default. */
export function parameterNames(method: unknown): string[] {
  const list = /\(([^()[\]{}`]*)/.exec(codeOf(method))?.[1] ?? "";
  return list.split(",").flatMap((parameter) => /^\s*([\w$]+)/.exec(parameter)?.[1] ?? []);
}
