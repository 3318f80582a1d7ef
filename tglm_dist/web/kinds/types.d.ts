// One `[[questions]]` table, and what each kind of them does. Keys with underscores are those of the terms.

import type { Child } from "../screens/dom.js";
import type { Count, Question, Summary, Typed } from "../types.js";
import type { Word } from "../words.js";

export type Condition =
  | { all: Condition[] }
  | { any: Condition[] }
  | { not: Condition }
  | { answered: number }
  | { at: number; in: number[] }
  | { at: number; op: "==" | "!=" | "<" | "<=" | ">" | ">="; value?: number; other?: number };

export type Markup = string | { tag: string; children?: Markup[]; href?: string; start?: number };

export interface Wording {
  text?: string;
  help?: string;
  unit?: string;
  labels?: string[];
  picture?: string;
  alt?: string;
  translations?: Record<string, Wording>;
}

export interface Compiled {
  kind: string;
  condition?: Condition;
  otherwise?: number[];
  versions?: Condition[];
  parts?: { at: number; values?: number[]; flip?: number }[];
  needed?: number;
  min?: number;
  max?: number;
}

export interface WrittenElement extends Wording {
  name: string;
  min?: number | null;
  max?: number | null;
  levels?: string[] | null;
  whole?: boolean;
  optional?: boolean;
  sensitive?: boolean;
  screen?: string;
  shuffle?: boolean;
  fixed?: string[];
  exclusive?: string[];
  max_ticks?: number;
  items?: (Wording & { name: string })[];
  /** The odds of an experiment's arms. */
  assigned?: number[];
  mean?: string[];
  versions?: Wording[];
  compiled?: Compiled;
}

/** In the respondent's language. */
export interface Element extends WrittenElement {
  kind: Kind;
  /** Its order among the study's elements. */
  index: number;
  compiled: Compiled;
  places: Question[];
  /** The places that its condition or its sum is made of. */
  reads: number[];
}

/** An element on someone's path, with the first of its versions that holds of them, or −1. */
export interface Reached {
  element: Element;
  version: number;
}

/** What is wrong with an answer, and at which place to say so. */
export interface Slip {
  place: Question;
  word: Word;
  values?: Record<string, number>;
}

/** All that a control needs. */
export interface View {
  element: Element;
  /** Its heading, and what stands between that and the control. */
  heading(labelFor?: string): HTMLElement;
  about: Child[];
  /** The ids of what, in `about`, describes the control. */
  describedBy: string[];
  get(place: Question): Typed;
  set(place: Question, typed: Typed): void;
  /** The indices of these levels or items, in the order in which this respondent sees them. */
  order(names: string[], held?: string[]): number[];
  /** What declining would cost, or "". */
  cost(place: Question): string;
}

export interface Kind {
  /** For each number that it puts in a row, the keys that differ from the element's own. */
  places(element: WrittenElement, noYes: string[]): Partial<Question>[];
  /** The cluster draws it. */
  drawn?: true;
  /** The study ends where its place is 1. */
  ends?: true;
  /** The researchers' records can stand for it. */
  attestable?: true;
  /** Works it out from the row so far. */
  derive?(element: Element, row: number[]): number;
  /** A number for each place, which is NaN for a decline, or why there is none. */
  read?(element: Element, typed: Typed[]): (number | Slip)[];
  /** What it holds for someone who goes on without touching it. */
  untouched?(element: Element): Typed;
  field?(view: View): HTMLElement;
  /** The bars of one chart for all its places, if they are not to have one each. */
  tally?(element: Element, summaries: Summary[]): { label: string; count: Count }[];
  /** Its answer in the recap. */
  said?(element: Element, row: number[]): Child[];
}
