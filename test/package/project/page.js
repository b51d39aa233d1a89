import { openClient } from "noop-sync/client";
import { app } from "./app.js";

globalThis.opening = openClient(app, { id: "ada", url: "/sync" });
