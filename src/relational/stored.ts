import * as z from "zod";
import type { Entry } from "./catalogue.js";

type Schema = z.core.$ZodType;

interface Parts extends z.core.$ZodTypeDef {
  readonly innerType?: Schema;
  readonly element?: Schema;
  readonly valueType?: Schema;
  readonly options?: readonly Schema[];
  readonly shape?: z.core.$ZodShape;
}

function withoutOverwrites(schema: Schema, above: readonly Schema[] = []): Schema {
  if (above.includes(schema)) return schema;
  const def: Parts = schema._zod.def;
  const inner = (part: Schema): Schema => withoutOverwrites(part, [...above, schema]);
  const changes = Object.entries({
    checks: def.checks?.filter((check) => check._zod.def.check !== "overwrite"),
    innerType: def.innerType && inner(def.innerType),
    element: def.element && inner(def.element),
    valueType: def.valueType && inner(def.valueType),
    options: def.options?.map(inner),
    shape: def.shape && Object.fromEntries(Object.entries(def.shape).map(([field, part]) => [field, inner(part)])),
  }).filter(([, part]) => part !== undefined);
  // Spreading would run a default's function, and keep its one result.
  const parts = {
    ...Object.getOwnPropertyDescriptors(def),
    ...Object.getOwnPropertyDescriptors(Object.fromEntries(changes)),
  };
  return z.core.util.clone(schema, Object.defineProperties({}, parts) as Parts);
}

/**
 * The schema of a relation's rows. Their values have been through the columns' overwrites as arguments. The defaults
 * stay, to fill a new column into the rows of an earlier version.
 */
export function rowSchemaOf({ held, given }: Entry): z.ZodObject {
  const columns = Object.entries({ ...held, ...given });
  return z.object(Object.fromEntries(columns.map(([column, schema]) => [column, withoutOverwrites(schema)])));
}
