import { afterEach, beforeEach, vi } from "vitest";

/** Gives each test of the file a clock that moves only when told to. */
export function useFakeClock() {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());
  return (ms = 0) => vi.advanceTimersByTimeAsync(ms);
}

export const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

export const never = () => new Promise(() => {});

export const throwing = (error) => () => {
  throw error;
};

/** The error that a call throws or rejects with. */
export async function errorOf(call) {
  try {
    await (typeof call === "function" ? call() : call);
  } catch (error) {
    return error;
  }
  throw new Error("Expected a failure");
}

export const codeOf = async (call) => (await errorOf(call)).code;
