import { randomUUID } from "node:crypto";
import { type JSONSchema, toJSONSchema } from "zod/v4/core";
import type { Schema } from "../../model/schema.js";
import { type App, compiled } from "../../policy/app.js";
import { policyGraph } from "../../policy/graph.js";
import type { Replica } from "../../replica/types.js";
import { HttpError, sendJson } from "../http.js";
import { isWarning } from "../logging.js";
import { builtPage } from "../page.js";
import type { Route, Visit } from "../routes.js";
import type { AppAnswer, Overview, Warning } from "./answers.js";
import { Calls } from "./calls.js";
import { rowPage, tableSizes, wholeRow } from "./tables.js";

/** The inspector's routes, which answer until it is closed. */
export interface Inspector {
  readonly routes: readonly Route[];
  close(): void;
}

const MAX_WARNINGS = 5;

const sendFile = builtPage("inspector");

/** Arguments that zod cannot describe are typed as JSON. */
function describe(schema: Schema): JSONSchema.JSONSchema {
  try {
    return toJSONSchema(schema, { io: "input", unrepresentable: "any" });
  } catch {
    return {};
  }
}

function appAnswer(app: App): AppAnswer {
  const operations = [...compiled(app).model.operations].map(([name, { schema }]) => ({
    name,
    schema: describe(schema),
  }));
  return { operations, policies: policyGraph(app) };
}

/** The page's URLs are relative, so its own must end in a slash. The redirect is too, so that it holds behind a proxy. */
function getPage({ request, response }: Visit): void {
  const [path = ""] = ((request as { originalUrl?: string }).originalUrl ?? request.url ?? "").split("?");
  if (path.endsWith("/")) return sendFile(response, "/");
  response.writeHead(307, { location: `./${path.slice(path.lastIndexOf("/") + 1)}/` }).end();
}

function pageNumber(given: string): number {
  if (/^\d{0,9}$/.test(given)) return Number(given);
  throw new HttpError(400, "bad-arguments", "?page takes a whole number.");
}

function dataRoute(name: string, answer: (parameter: (name: string) => string) => unknown): Route {
  return {
    method: "GET",
    path: `/inspector/data/${name}`,
    answer: ({ response, query }) =>
      sendJson(
        response,
        200,
        answer((parameter) => query.get(parameter) ?? ""),
      ),
  };
}

/** The page and what it reads. It makes calls through the ordinary route. */
export function inspect(replica: Replica): Inspector {
  const calls = new Calls(replica);
  const run = randomUUID();
  let app: AppAnswer | undefined;
  let warnings: Warning[] = [];
  const stopListening = replica.on("error", ({ code, message }) => {
    if (isWarning(code)) warnings = [...warnings, { code, message, at: Date.now() }].slice(-MAX_WARNINGS);
  });
  const overview = (): Overview => ({
    run,
    revision: calls.revision,
    now: Date.now(),
    status: replica.status(),
    warnings,
    tables: tableSizes(replica),
  });
  const routes: Route[] = [
    { method: "GET", path: "/", answer: getPage },
    {
      method: "GET",
      path: "/inspector/:file",
      answer: ({ response, parameter }) => sendFile(response, `/inspector/${parameter}`),
    },
    dataRoute("app", () => (app ??= appAnswer(replica.app))),
    dataRoute("overview", overview),
    dataRoute("rows", (get) => rowPage(replica, get("table"), get("prefix"), pageNumber(get("page")))),
    dataRoute("row", (get) => wholeRow(replica, get("table"), get("key"))),
    dataRoute("calls", (get) => calls.around(get("around"))),
    dataRoute("call", (get) => calls.explain(get("id"))),
  ];
  return {
    routes,
    close: () => {
      stopListening();
      calls.close();
    },
  };
}
