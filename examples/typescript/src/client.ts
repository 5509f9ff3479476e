import type { TypedDocumentString } from "./generated/graphql.js";

const server = process.env.DUEBOOK_URL ?? "http://127.0.0.1:8000";

/** Exchanges an API key for a token, and returns a function that runs typed operations with it. */
export async function signIn(apiId = "", apiKey = "") {
  const grant = await fetch(`${server}/oauth/token`, {
    method: "POST",
    body: new URLSearchParams({ grant_type: "client_credentials", client_id: apiId, client_secret: apiKey }),
  });
  if (!grant.ok) throw new Error(`Cannot sign in: ${await grant.text()}`);
  const { access_token } = await grant.json();

  return async <Result, Variables>(query: TypedDocumentString<Result, Variables>, variables: Variables) => {
    const response = await fetch(`${server}/graphql`, {
      method: "POST",
      headers: { "Content-Type": "application/json", Authorization: `Bearer ${access_token}` },
      body: JSON.stringify({ query: query.toString(), variables }),
    });
    const { data, errors } = await response.json();
    if (errors) throw new Error(`${errors[0].extensions.code}: ${errors[0].message}`);
    return data as Result;
  };
}

/** A refusal, by a business rule, is data and not a GraphQL error. */
export function refused(reasons: { code: string; message: string }[] = []): never {
  throw new Error(reasons.map(({ code, message }) => `${code}: ${message}`).join("\n"));
}
