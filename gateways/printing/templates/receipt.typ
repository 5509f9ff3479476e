#import "layout.typ": *

#let reversal = data.reversal
#let fate = (CANCELLED: "Cancelled", DISHONOURED: "Dishonoured").at(data.status, default: none)
#let methods = (
  CASH: "Cash", CHEQUE: if data.locale == "en_US" { "Check" } else { "Cheque" },
  DEMAND_DRAFT: "Bank draft", CARD: "Card", ACH: "Direct debit",
  BANK_TRANSFER: "Bank transfer", OUT_OF_BAND: "Recorded by staff",
)

#show: sheet.with(
  title: "Receipt",
  mark: fate,
  details: (
    ("Account number", data.account.number),
    ("Receipt number", data.number),
    ("Date", data.date),
    ("Bill number", data.bill_number),
  ),
  highlight: if reversal == none {
    headline("Amount received", data.amount, "Thank you.")
  } else {
    headline("Payment reversed", data.amount, "This is not proof of payment.")
  },
)

#if reversal != none {
  notice(urgent: true)[*#fate.* This payment was reversed on #reversal.date. Reason: #reversal.reason]
}

#block(above: 5mm, below: 3mm, title-of[Payment])
#block(width: 100mm, facts(
  ("Received on", data.received_on),
  ("Paid by", data.paid_by),
  ("Method", methods.at(data.method, default: data.method)),
  ("Reference", data.reference),
  ("Taken by", data.taken_by),
))

#if data.allocations != none {
  let paid = data.allocations
  listing(
    [What it paid], (1fr, 1fr, 1fr, auto), ([Description], [Period], [Charge], [Amount]),
    (
      paid.rows.map(row => (
        row.description, row.period, present(row.tax_head, "Other").first(), row.amount,
      )),
      rest-of(paid, 3),
    ),
    ([Total applied], paid.total),
  )
}

#if data.credit != none {
  notice[#strong(data.credit) of this payment is held as credit, for your next charges.]
}
