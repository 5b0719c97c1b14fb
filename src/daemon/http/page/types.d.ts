// The parts of the API's records that the page reads, and d3, which it loads as a plain script.

declare const d3: typeof import("d3-force");

interface Query {
  id: string;
  user: string;
  keywords?: string[];
  places?: string[];
  k: number;
  max_hops: number;
  min_influence: number;
  topic?: string;
  min_user_visits: number | string;
  stay_visits?: number | string;
  min_place_visits: number | string;
  max_distance_m: number | null;
  window: string;
  shared_places: boolean;
  follow?: boolean;
  each_place?: boolean;
  revive_within?: string;
}

/** What a dry run says that an edit would do. */
interface Impact {
  would_join: number;
  would_leave: number;
  would_form: number;
  would_end: number;
  warnings: string[];
}

/** What only a group has. */
interface OfGroup {
  group_of?: string;
  seed?: string;
  split_from?: string;
  merged_into?: string;
}

interface Answer extends OfGroup {
  query: string;
  at: string;
  users: string[];
  places: string[];
  optimal: boolean;
  upper_bound: number;
}

interface Outcome extends OfGroup {
  query: string;
  seq: number;
  at: string;
  user_count: number;
  place_count: number;
  optimal: boolean;
  upper_bound: number;
  reason?: "no_community" | "query_deleted" | "budget" | "merged";
}

/** Where a community stands after its latest change. */
interface Standing extends Outcome {
  users: string[];
  places: string[];
}

interface Change extends Outcome {
  type: "formed" | "changed" | "dissolved";
  cause: string;
  users_added: string[];
  users_removed: string[];
  places_added: string[];
  places_removed: string[];
  left_because?: Record<string, string>;
}

interface Member {
  user: string;
  name: string | null;
  visits: number;
  last_visit: string | null;
  lapses_at: string | null;
  takes_along: number | null;
  influence: number | null;
  friends: number;
  usual_gap_days: number | null;
  at_risk: boolean;
}

interface Risk {
  members_at_risk: string[];
  would_lose: number;
  would_end: boolean;
  lapses_at: string;
}

interface MemberList {
  members: Member[];
  risk: Risk | null;
  complete: boolean;
}

interface UserDetails {
  id: string;
  aliases?: string[];
  name: string | null;
  friend_count: number;
  friends: string[];
  window: string | null;
  visits: number;
  places: { id: string; lat: number | null; lon: number | null; keywords: string[]; visits: number }[];
}

interface PlaceDetails {
  id: string;
  name: string | null;
  lat: number | null;
  lon: number | null;
  keywords: string[];
  window: string | null;
  visitors: number;
  visits: number;
  communities: { query: string; visitors: number; visits: number }[];
}

interface Graph extends Answer {
  sites: ({ lat: number | null; lon: number | null; keywords: string[] } | null)[];
  friendships: [number, number][];
  visits: [number, number, number][] | null;
  truncated: boolean;
}

interface Relaxation {
  changes: { field: string; from: unknown; to: unknown }[];
  description: string;
  query: Query;
}

interface Suggestion {
  query: Query;
  groups: number;
  users: number;
  sampled: boolean;
  left_out: { description: string };
}

interface Explanation {
  answer: Answer;
  summary: string;
  stages: { rule: string; users: number; description: string }[];
  ended_by: { rule: string; reason: string } | null;
  relaxations: Relaxation[];
  users: { user: string; member: boolean; reason: string }[];
  warnings: string[];
}

interface Discovery {
  communities: { seed: string; users: string[]; places: string[]; query: Query }[];
  complete: boolean;
  suggestion: Suggestion | null;
  ended_by: Explanation["ended_by"];
  relaxations: Explanation["relaxations"];
  warnings: string[];
}

interface Status {
  clock: string | null;
  lag: number;
  ready: boolean;
  phase: string;
  problem: string | null;
  instance: string;
  history: string | null;
  complete_from: string | null;
  suspended: Record<string, string>;
  failing: Record<string, string>;
  unproven: string[];
  behind: { query: string; seconds: number }[];
  watching_since: string | null;
  input_version: number;
  network_version: number;
  removals: number;
  exploring?: { notes: string[]; inferred_friendships: boolean; replaying: boolean };
  queries_version: number;
  access: "read" | "write";
  tiles?: { url: string; credit: string | null };
}

/** What fills the main part of the page. */
interface View {
  element: HTMLElement;
  title: string;
  /** Called a few times a second while the store changes. */
  update?: () => void;
  close?: () => void;
}
