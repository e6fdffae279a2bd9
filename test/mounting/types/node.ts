export * from "tidelog";
export * as bridge from "tidelog/bridge";
export * as testing from "tidelog/testing";
