// The API as the viewer sees it. scripts/lint-viewer generates the imported file from the OpenAPI schema.

import type { components, paths } from "../../../../.viewer_cache/openapi";

type Schemas = components["schemas"];
type Verb = "get" | "post" | "put" | "patch" | "delete";

/** "/patients/{patient_id}" becomes `/patients/${number}`. */
type Filled<Template, Values> = Template extends `${infer Head}{${infer Name extends string & keyof Values}}${infer Tail}`
  ? `${Head}${Values[Name] extends number ? number : string}${Filled<Tail, Values>}`
  : Template;

type RouteOf<Method, Url, Operation> = Operation extends { parameters: { path?: infer Values } }
  ? Url extends `/api/v1${infer Template}`
    ? { method: Method; template: Template; path: Filled<Template, Values>; operation: Operation }
    : never
  : never;

type Route = { [Url in keyof paths]: { [V in Verb]: RouteOf<Uppercase<V>, Url, paths[Url][V]> }[Verb] }[keyof paths];

type Matching<M, P, R = Route> = R extends { method: infer Method; path: infer Path }
  ? M extends Method
    ? P extends Path
      ? R
      : never
    : never
  : never;

type Json<Message> = Message extends { content: { "application/json": infer Content } } ? Content : null;

type QueryOf<R> = R extends { operation: { parameters: { query?: infer Query } } }
  ? { [Name in keyof Query]: Query[Name] | string | null }
  : never;

type BodyOf<R> = R extends { template: "/workbench/uploads" }
  ? Blob
  : R extends { operation: { requestBody: infer Body } }
    ? Json<Body>
    : never;

type AnswerOf<R> = R extends { template: infer Template extends keyof Undescribed }
  ? Undescribed[Template]
  : R extends { operation: { responses: infer Responses } }
    ? Json<Responses[keyof Responses & (200 | 201 | 202 | 204)]>
    : never;

/** The schema says of these answers only that they are objects. */
interface Undescribed {
  "/workbench/catalogue": Api.Catalogue;
  "/workbench/sources": Api.Source;
  "/workbench/uploads": Api.Source;
}

declare global {
  namespace Api {
    type Method = Uppercase<Verb>;
    type Path<M> = Extract<Route, { method: M }>["path"];
    type Query<M, P> = QueryOf<Matching<M, P>>;
    type Body<M, P> = BodyOf<Matching<M, P>>;
    type Answer<M, P> = AnswerOf<Matching<M, P>>;

    type Account = Schemas["Account"];
    type Alarms = Schemas["Alarms"];
    type AuditEntry = Schemas["AuditEntry"];
    type Bookmark = Schemas["Bookmark"];
    type Choice = Schemas["Choice"];
    type Correction = Schemas["Correction"];
    type Credential = Schemas["Credential"];
    type Episode = Schemas["Episode"];
    type EpisodePage = Schemas["EpisodePage"];
    type Gap = Schemas["Gap"];
    type Group = Schemas["Group"];
    type Held = Schemas["Held"];
    type Label = Group["label"];
    type Marks = Schemas["Marks"];
    type Node = Schemas["Node"];
    type Notice = Schemas["Notice"];
    type Patient = Schemas["Patient"];
    type PatientDetail = Schemas["PatientDetail"];
    type Recipient = Schemas["Recipient"];
    type Refusal = Schemas["Refusal"];
    type Run = Schemas["Run"];
    type Score = Schemas["Score"];
    type Sending = Schemas["Sending"];
    type Signal = Schemas["Signal"];
    type TrendPoint = Schemas["TrendPoint"];
    type Window = Schemas["Window"];

    // The schema lacks what follows, so test_api_types.py holds it against a running server's answers.

    type SignalMessage = { type: "signal"; patient_id: number; changed_ms: number; signal: Signal };
    type LiveMessage = SignalMessage | { type: "tick"; now_ms: number };

    interface Parameter {
      name: string;
      type: string;
      default: string | number | boolean | null;
      help: string;
      choices: (string | number)[] | null;
      minimum: number | null;
      maximum: number | null;
    }

    interface RecoveryMethod {
      name: string;
      title: string;
      kind: "signal" | "image" | "channels";
      summary: string;
      transforms: string[];
      sensings: string[];
      own_sensing: string;
      parameters: Parameter[];
    }

    interface Catalogue {
      methods: RecoveryMethod[];
      transforms: Record<string, string>;
      sensings: Record<string, string>;
      built_in: Record<string, string>;
      files: string[];
    }

    type Values = number[] | number[][];
    type Source = { name: string; values: Values; fs: number | null; notes: string[]; qrs: number[]; channels: string[] };
    type Measure = "mse" | "prd" | "prdn" | "snr" | "psnr" | "l1" | "gini" | "seconds";

    interface Summary extends Record<Measure, number | null> {
      method: string;
      transform: string | null;
      sensing: string;
      share: number;
      converged: boolean;
      note: string;
      l1_available?: number | null;
      gini_available?: number | null;
    }

    interface SignalTrial extends Summary {
      rebuilt: number[];
      coefficients: number[];
      positions?: number[];
      available?: number[];
      coefficients_available?: number[];
    }

    interface ImageTrial extends Summary {
      rebuilt: number[][];
      available?: number[][];
      mask?: number[][];
    }

    type Trial = SignalTrial | ImageTrial;
    type TrialEvent = { trial: Trial; sweep?: (Summary & { asked: number })[]; advice?: string };
    type JobEvent = TrialEvent | { progress: number } | { error: string };
  }
}
