// Asking the daemon.

const TIMEOUT = 4000;

// Its message is the daemon's own, and says what is wrong with the question.
export class Refusal extends Error {}

export async function get(path, query = []) {
  const address = new URL(path, location.origin + location.pathname);
  address.search = new URLSearchParams(query);
  const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT) });
  if (!response.ok) throw new ([400, 404].includes(response.status) ? Refusal : Error)(await response.text());
  return response.json();
}

export async function repeat(job, pause) {
  try {
    await job();
  } finally {
    setTimeout(() => repeat(job, pause), pause());
  }
}
