// Takes an amendment from options to approval: npm start -- SERVICE CONSUMER_CODE AMOUNT

import { refused, signIn } from "./client.js";
import { graphql } from "./generated/gql.js";

const Options = graphql(`
  query Options($service: String!, $consumerCode: String!) {
    amendmentOptions(service: $service, consumerCode: $consumerCode) {
      allowed
      obstacles { code message }
      amountDue
      dues { taxHead { code } }
      reasons { reason documents }
    }
  }
`);

const Raise = graphql(`
  mutation Raise($input: AmendmentCreateInput!) {
    amendmentCreate(input: $input) {
      amendment { id number status }
      userErrors { code message }
    }
  }
`);

const Approve = graphql(`
  mutation Approve($id: ID!) {
    amendmentApprove(input: { id: $id }) {
      amendment { number status revisedBill { amountDue } }
      userErrors { code message }
    }
  }
`);

const [service, consumerCode, amount] = process.argv.slice(2);
if (!service || !consumerCode || !amount) throw new Error("Give SERVICE CONSUMER_CODE AMOUNT.");
// Two keys, because nobody may approve an amendment that they raised.
const clerk = await signIn(process.env.API_ID, process.env.API_KEY);
const approver = await signIn(process.env.APPROVER_API_ID, process.env.APPROVER_API_KEY);

const { amendmentOptions: options } = await clerk(Options, { service, consumerCode });
if (!options) throw new Error(`${service} has no consumer ${consumerCode}.`);
if (!options.allowed) refused(options.obstacles);
console.log(`${consumerCode} owes ${options.amountDue}`);

// A screen would let its user choose these, and upload each document to POST /documents.
const [grounds] = options.reasons;
const [due] = options.dues;
if (!grounds || !due) throw new Error("There is nothing to amend.");
const { amendmentCreate: raised } = await clerk(Raise, {
  input: {
    service,
    consumerCode,
    reason: grounds.reason,
    lines: [{ taxHead: due.taxHead.code, amount }],
    documents: grounds.documents.map((type) => ({
      documentType: type,
      fileName: `${type}.pdf`,
      externalId: `archive/${consumerCode}/${type}`,
    })),
  },
});
const pending = raised?.amendment ?? refused(raised?.userErrors);
console.log(`${pending.number} is ${pending.status}`);

const { amendmentApprove: approved } = await approver(Approve, { id: pending.id });
const amendment = approved?.amendment ?? refused(approved?.userErrors);
console.log(`${amendment.number} is ${amendment.status}`);
if (amendment.revisedBill) console.log(`The bill now asks for ${amendment.revisedBill.amountDue}`);
