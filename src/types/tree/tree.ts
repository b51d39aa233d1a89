import * as z from "zod";
import {
  type Data,
  defineType,
  type Frozen,
  type Operation,
  SyncError,
  type TypeSpec,
  type WritableState,
} from "../../index.js";
import { anyJson, type JsonSchema, textOf } from "../json.js";
import { isUpMove, movesBeatenBy } from "./moves.js";
import {
  childrenOf,
  descendantsOf,
  hasChildren,
  lineOf,
  nodeId,
  type Shape,
  slotOf,
  type TreeState,
  treeState,
} from "./shape.js";

/** A node of a tree. The root is no node: its children have the parent `null`. */
export interface TreeNode<T> {
  readonly parent: string | null;
  readonly value: Frozen<T>;
}

/** What users see of a tree. Lists hold ids, and are empty for a node that is not there. */
export interface TreeFace<T> {
  get(id: string): TreeNode<T> | undefined;
  /** In the order of their ids, or of the JSON text of their `unique` field. */
  children(parent: string | null): string[];
  /** The id of the child whose `unique` field has this value. */
  find(parent: string | null, unique: Data): string | undefined;
  /** The nearest first. */
  ancestors(id: string): string[];
  /** Level by level, so each comes after its parent. */
  descendants(parent: string | null): string[];
  toJSON(): Record<string, TreeNode<T>>;
}

/** Rules that every operation of a tree keeps. */
export interface TreeOptions<T> {
  /** A field that every value has, and in which no two siblings are equal. */
  readonly unique?: keyof T & string;
  /** Whether a node with this value must have no children. It runs on every replica: keep it deterministic. */
  readonly isLeaf?: (value: Frozen<T>) => boolean;
}

type With<Args, S extends JsonSchema> = Operation<
  Readonly<Args & { value: Frozen<z.input<S>> }>,
  Readonly<Args & { value: Frozen<z.output<S>> }>,
  undefined
>;
type Plain<Args> = Operation<Readonly<Args>, Readonly<Args>, undefined>;

/** A tree of values. A node that is added without an `id` gets its call's `uid`. */
export type TreeType<S extends JsonSchema> = TypeSpec<
  TreeFace<z.output<S>>,
  {
    readonly add: With<{ id?: string; parent: string | null }, S>;
    readonly move: Plain<{ id: string; parent: string | null }>;
    readonly update: With<{ id: string }, S>;
    readonly remove: Plain<{ id: string }>;
  }
>;

type Node = TreeNode<unknown>;

// In zod 4.0, `z.function()` is not a schema.
const FUNCTION = z.custom((value) => typeof value === "function", "Invalid input: expected function");
const OPTIONS = z.strictObject({ unique: z.string().optional(), isLeaf: FUNCTION.optional() });

/** Where nodes may stand, under a tree's options. */
function placesOf({ unique, isLeaf = () => false }: { unique?: string; isLeaf?: (value: never) => boolean }) {
  const labelOf = (id: string, { value }: Node): string | undefined => {
    if (unique === undefined) return id;
    return Object.hasOwn(Object(value) as object, unique) ? textOf((value as never)[unique]) : undefined;
  };
  const slot = (id: string, node: Node): string => slotOf(node.parent, labelOf(id, node) ?? "");
  return {
    labelOf,
    slot,
    /** `true` if the node may stand so, cycles apart, or else why not. */
    allow: (s: Shape, id: string, node: Node): true | string => {
      if (node.parent !== null) {
        const parent = s.nodes.get(node.parent);
        if (parent === undefined) return `there is no node ${node.parent}`;
        if (isLeaf(parent.value as never)) return `${node.parent} cannot have children`;
      }
      if (isLeaf(node.value as never) && hasChildren(s, id)) return `${id} has children, so it cannot be a leaf`;
      const label = labelOf(id, node);
      if (label === undefined) return `the value has no ${unique}`;
      const holder = s.slots.get(slot(id, node)) ?? id;
      return holder === id || `the ${unique} ${label} is taken in ${node.parent ?? "the root"}`;
    },
    put: (s: WritableState<TreeState>, id: string, node: Node | undefined): void => {
      const old = s.nodes.get(id);
      if (old !== undefined) s.slots.delete(slot(id, old));
      if (node === undefined) return void s.nodes.delete(id);
      s.nodes.set(id, node);
      s.slots.set(slot(id, node), id);
    },
  };
}

/**
 * A tree with atomic moves. The re-check of `move` keeps cycles out, however many moves would make one; the policies
 * only say who wins. `remove` takes a node that has no children, and loses to any concurrent call that uses it.
 */
export function tree<S extends JsonSchema>(schema: S, options: TreeOptions<z.output<S>> = {}): TreeType<S> {
  const value = anyJson(schema, "tree");
  if (!OPTIONS.safeParse(options).success) {
    throw new SyncError("bad-app", "The options of tree are unique, a field's name, and isLeaf, a function.");
  }
  const { labelOf, slot, allow, put } = placesOf(options);
  const [id, parent] = [nodeId, nodeId.nullable()];
  const changed = (s: Shape, a: { id: string }, change: Partial<Node>) => ({ ...s.nodes.get(a.id), ...change }) as Node;
  return defineType({
    state: treeState(value),
    operations: (op) => ({
      add: op({
        args: z.object({ id: id.optional(), parent, value }),
        pre: (s, { id, ...node }, { uid }) =>
          s.nodes.has(id ?? uid) ? `there is already a node ${id ?? uid}` : allow(s, id ?? uid, node),
        effect: (s, { id, ...node }, { uid }) => put(s, id ?? uid, node),
      }),
      move: op({
        args: z.object({ id, parent }),
        pre: (s, a) => {
          if (!s.nodes.has(a.id)) return `there is no node ${a.id}`;
          if (lineOf(s, a.parent).includes(a.id)) return `${a.id} would be inside itself`;
          return allow(s, a.id, changed(s, a, { parent: a.parent }));
        },
        effect: (s, a) => put(s, a.id, changed(s, a, { parent: a.parent })),
      }),
      update: op({
        args: z.object({ id, value }),
        pre: (s, a) =>
          s.nodes.has(a.id) ? allow(s, a.id, changed(s, a, { value: a.value })) : `there is no node ${a.id}`,
        effect: (s, a) => put(s, a.id, changed(s, a, { value: a.value })),
      }),
      remove: op({
        args: z.object({ id }),
        pre: (s, a) =>
          s.nodes.has(a.id) ? !hasChildren(s, a.id) || `${a.id} still has children` : `there is no node ${a.id}`,
        effect: (s, a) => put(s, a.id, undefined),
      }),
    }),
    policies: (p) => [
      p.blocks({ name: "an up-move beats a move into it", by: "move", against: "move", where: movesBeatenBy }),
      p.privilege({ name: "an up-move, or else the later", of: "move", on: "id", rank: (s, a) => +isUpMove(s, a) }),
      p.lastWriterWins({ of: "update", on: "id" }),
      p.addWins({ name: "a node in use stays", add: ["add", "move", "update"], remove: "remove", on: "id" }),
      p.addWins({
        name: "a new child keeps its parent",
        add: ["add", "move"],
        remove: "remove",
        on: { add: "parent", move: "parent", remove: "id" },
      }),
      // Other cycles, and claims to one id or name. A block would also turn away a call whose rival has lost.
      p.inTurn({ of: "add" }),
      p.inTurn({ between: ["add", ["move", "update"]] }),
      p.inTurn({ between: ["move", "update"] }),
      // These have keys, so that they hide no hole in the policies above from the checker. A move to the root is in
      // no cycle, and can only take a name from another move to the root.
      p.inTurn({ of: "move", on: { move: (_s, a) => a.parent === null } }),
      ...(options.unique === undefined
        ? []
        : [p.inTurn({ of: "update", on: { update: (_s, a) => labelOf(a.id, { parent: null, value: a.value }) } })]),
    ],
    read: (s): TreeFace<unknown> => ({
      get: (id) => s.nodes.get(id),
      children: (parent = null) => [...childrenOf(s, parent)],
      find: (parent, unique) => {
        if (options.unique !== undefined) return s.slots.get(slotOf(parent, textOf(unique)));
        throw new SyncError("bad-value", "find needs a tree with the option unique");
      },
      ancestors: (id) => lineOf(s, s.nodes.get(id)?.parent ?? null),
      descendants: (parent = null) => [...descendantsOf(s, parent)],
      toJSON: () => Object.fromEntries(s.nodes),
    }),
    invariants: {
      "each node has a place of its own, which the options allow": (s) =>
        s.slots.size === s.nodes.size &&
        [...s.nodes].every(([id, node]) => s.slots.get(slot(id, node)) === id && allow(s, id, node) === true),
      "every node is under the root": (s) => [...descendantsOf(s, null)].length === s.nodes.size,
    },
    samples: { id: ["a", "b", "c"], parent: [null, "a", "b", "c"] },
  }) as TypeSpec as TreeType<S>;
}
