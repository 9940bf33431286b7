export function logError(error: unknown): void {
  console.error('tabtopics:', error);
}

/** Calls users' code, whose failure must stop nothing of ours. */
export async function callSafely(action: () => unknown, onError = logError): Promise<void> {
  try {
    await action();
  } catch (error) {
    onError(error);
  }
}
