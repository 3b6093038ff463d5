// Talks to the server.

const POLL_SECONDS = 1; // How long a request for long work waits before it reports progress.

export class Refusal extends Error {
  constructor(status, reply) {
    super(reply.error);
    Object.assign(this, { status, reply });
  }
}

export const setToken = (token) => localStorage.setItem("token", token);

export const hasToken = () => localStorage.getItem("token") !== null;

/** The parameters that have a value, as a query string with its question mark. */
export function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

async function request(path, options) {
  const headers = hasToken() ? { authorization: `Bearer ${localStorage.getItem("token")}` } : {};
  const response = await fetch(`api/${path}`, { ...options, headers }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("The server does not answer. Is it still running?");
  });
  if (!response.ok) throw new Refusal(response.status, await response.json());
  return response;
}

export async function get(path, parameters = {}, signal = null) {
  return (await request(path + query(parameters), { signal })).json();
}

export async function post(path, body, signal = null) {
  return (await request(path, { method: "POST", body: JSON.stringify(body), signal })).json();
}

/** Asks until the work is done, and tells `report` of its progress. */
export async function job(path, body, signal, report) {
  for (;;) {
    const reply = await post(path, { ...body, wait: POLL_SECONDS }, signal);
    if (!reply.progress) return reply;
    report(reply.progress);
  }
}

export async function file(path, parameters) {
  return (await request(path + query(parameters))).blob();
}
