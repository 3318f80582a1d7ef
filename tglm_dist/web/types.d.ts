// Shapes that several modules share. Keys with underscores are those of the signed documents.

import type { Condition, Element, Markup, WrittenElement } from "./kinds/types.js";
import type { Bytes } from "./protocol/bytes.js";

/** What a field holds: its text, a level's index, "" before any answer, or null for a decline. */
export type Typed = string | null;

/** One number of a row. An element has one, several or none. */
export interface Question {
  /** Its place in a row. */
  at: number;
  name: string;
  text: string;
  unit?: string;
  /** The range of its number in a row. */
  min: number;
  max: number;
  levels: string[] | null;
  labels: string[];
  whole: boolean;
  optional: boolean;
  /** Whether `sensitive_epsilon` covers it. */
  marked: boolean;
}

export interface Factor {
  question: Question;
  level: number | null;
  function?: "log" | "log1p" | "sqrt";
  power: number;
}

export interface Regressor {
  name: string;
  factors: Factor[];
}

export interface Model {
  name: string;
  family: "linear" | "logistic" | "poisson";
  intercept: boolean;
  response: Factor;
  regressors: Regressor[];
  offset: Factor | null;
  weight?: Factor;
  subset?: Condition;
}

interface EitherForm {
  name: string;
  title?: string;
  description?: string;
  consent?: string;
  contact?: string;
  closing?: string;
  language?: string;
  languages?: string[];
  translations?: Record<string, { how?: string }>;
  compiled?: { markdown?: Record<string, Markup[]> };
  mechanism: string;
  privacy: { epsilon: number; delta: number; sensitive_epsilon?: number } | null;
  payment: {
    currency: string;
    min: string | null;
    max: string | null;
    how?: string;
    lottery?: number;
    guaranteed?: boolean;
  };
  /** `keep` is in seconds. */
  weights?: string;
  reserve?: { share: number; keep: number };
  checks?: { share: number; tolerance: number | null; stake: string | null };
  rounds: { min_reports: number; max_reports: number };
  closed_form: { rate: number | null };
}

export interface Study extends EitherForm {
  elements: Element[];
  /** The texts that are Markdown, parsed. */
  markdown: Map<string, Markup[]>;
  /** A text without its markup. */
  plain(text: string): string;
  /** Reads a follow-up's study, in the same language. */
  alike(written: LongForm): Study;
  questions: Question[];
  /** The first decides the payment. */
  models: Model[];
}

export interface WrittenFactor {
  question: string;
  level?: string;
  function?: Factor["function"];
  power?: number;
}

export interface WrittenModel {
  name: string;
  family: Model["family"];
  compiled: {
    response: WrittenFactor;
    intercept: boolean;
    regressors: { name: string; factors: WrittenFactor[] }[];
    offset: WrittenFactor | null;
    subset?: Condition;
  };
}

export interface ShortForm extends EitherForm {
  family: Model["family"];
  intercept: boolean;
  response: WrittenElement;
  features: WrittenElement[];
}

export interface LongForm extends EitherForm {
  questions: WrittenElement[];
  models?: WrittenModel[];
}

export interface Prior {
  coefficients: Record<string, number>;
  scaled_covariance: number[][];
  dispersion: number;
  window?: number;
  overdispersion?: number;
  tail?: number;
}

export interface Terms {
  round_id: number;
  round: number;
  /** `pictures` has each file's SHA-256, in hex. */
  study: (ShortForm | LongForm) & { pictures?: Record<string, string> };
  prior: Prior;
  public_key: string;
  lottery_key?: string | null;
  rounding_unit?: number;
  masks_tickets?: boolean;
  group_commitment?: string | null;
  closes_at: number | null;
}

export type Interval = [number, number];

export interface Regression {
  coefficients: Record<string, number>;
  intervals: Record<string, Interval> | null;
  unreliable?: Record<string, string>;
  cut?: Record<string, Interval>;
}

export interface Count {
  share: number;
  interval: Interval;
}

export interface Summary {
  levels: Record<string, Count> | null;
  mean: number | null;
  histogram: (Count & { low: number; high: number })[] | null;
  declined: Count | null;
  not_asked?: Count | null;
}

export interface Release extends Regression {
  round_id: number;
  terms_digest: string;
  n: number;
  group_key?: string | null;
  group_coefficients: Record<string, number>[];
  models?: Record<string, Regression>;
  summaries?: Record<string, Summary>;
  /** Signed apart, and added by `readRound`. Oldest first. */
  followUps?: FollowUp[];
}

/** An analysis that was chosen after the release. */
export interface FollowUp extends Release {
  number: number;
  release_digest: string;
  questionnaire: LongForm;
}

export type State = "collecting" | "closing" | "settled" | "too_few_reports" | "cancelled" | "held";

/** A round, with its signatures checked. */
export interface Round {
  id: number;
  state: State;
  terms: Terms;
  study: Study;
  /** Of the terms, in hex. */
  digest: string;
  release: Release | null;
  /** Corrections to the wording, which `study` already has. Oldest first. */
  amendments: { at: number; changes: { before: string; after: string }[] }[];
  /** The index of the level drawn for each assigned question. Empty until a panel's member has joined. */
  arms: Record<string, number>;
  /** For shuffles: 32 bits that are the same for this respondent throughout the round. */
  seed: number;
}

export interface Cost {
  rho: number;
  closedFormEpsilon: number;
  /** The part of `rho` that marked answers can change. If it is absent, all of it. */
  sensitiveRho?: number;
}

/** The device's own record of one round. It is written before anything is sent. */
export interface Entry extends Cost {
  status: "sending" | "accepted" | "withdrawing" | "withdrawn" | "refused" | "in doubt";
  sequence: number;
  /** The rest is absent for a round known only from the cluster. */
  digest?: string;
  /** The sealed report, until it has an outcome. */
  sealed?: string;
  /** Sealed, and only if the respondent chose to keep them. */
  answers?: string;
  /** They were not eligible. Kept only where the panel learns that too. */
  early?: boolean;
}

export interface Ledger {
  cap: number;
  entries: Record<number, Entry>;
}

/** A round that the cluster has the respondent's report in. */
export interface Part {
  id: number;
  study: string;
  number: number;
  state: State;
  sealedReceipt: string;
  /** The report came before this link was issued, so it may be somebody else's. */
  beforeReissue?: boolean;
}

export interface Receipt {
  /** In millionths of the currency. */
  amount: bigint;
  group: number;
  /** The lottery's ticket and the spot check, if the study has them. */
  rest: Bytes;
}

/** What a respondent can keep, to check a payment with. */
export interface Kept {
  row: number[];
  truthKey: Bytes;
}

/** What a link stands for. */
export interface Opened {
  study: string;
  signing_key: string;
  later_signing_key?: string | null;
  round_full: boolean;
  next_round_at: number | null;
  /** For a personal link. */
  serial?: string;
  secret?: string;
  completion?: string | null;
  screened_out?: string | null;
  left_out?: boolean;
  withdrawn_for_good?: boolean;
  /** The id that an open link gave them. */
  label?: string | null;
  /** For a panel's link, and for those who came by it. The base reward is a decimal. */
  reward?: string | null;
  tells_panel?: boolean;
  open?: boolean;
  /** For a panel's. */
  parameter?: string;
  panel_full?: boolean;
}

/** Where a respondent stands. */
export interface Standing {
  opened: Opened;
  /** The study's latest round. */
  round: Round | null;
  /** In all studies, oldest first. */
  parts: Part[];
  attested: Record<string, string | number>;
  /** Why a report or a withdrawal has just failed, or "". */
  refused: string;
  /** Whether the latest round would take them past the cluster's cap. */
  overClusterCap: boolean;
  /** This device had joined by the panel's link, and the cluster no longer knows them. */
  rejoining?: boolean;
  /** Their report in the latest round says that they are not eligible. */
  endedEarly?: boolean;
}

// The rest is agent.proto in JSON, where bytes are base64.

export interface Signed {
  payload: string;
  signature: string;
  laterSignatures?: string[];
}

export interface AccountEntry extends Cost {
  roundId: string;
  study: string;
  number: number;
  state: string;
  sealedReceipt: string;
  beforeReissue: boolean;
}

/** The fields of every response. */
export interface Reply {
  outcome: string;
  replyMac: string;
  mac: string;
  state: string;
  terms?: Signed;
  release?: Signed;
  amendment?: Signed;
  followUps?: Signed[];
  entries: AccountEntry[];
  lifetimeEpsilon: number;
  lifetimeDelta: number;
  sealedAttested: string;
  sealedArmKey: string;
}
