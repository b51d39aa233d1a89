export type { Grant } from "./guard.js";
export { listen, type Listener, type ListenOptions } from "./listen.js";
export { createMiddleware, type Middleware } from "./middleware.js";
export type { Logger, MiddlewareOptions } from "./options.js";
export * from "../service/index.js";
