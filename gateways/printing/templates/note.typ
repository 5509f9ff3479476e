#import "layout.typ": *

#let credit = data.kind == "CREDIT_NOTE"

#show: sheet.with(
  title: if credit { "Credit note" } else { "Debit note" },
  details: (
    ("Account number", data.account.number),
    ("Note number", data.number),
    ("Date", data.date),
    ("Bill revised", data.bill_number),
  ),
  highlight: if credit {
    headline("Amount credited", data.amount, "Taken off your charges.")
  } else {
    headline("Amount debited", data.amount, "Added to your charges.")
  },
)

#block(above: 6mm, below: 3mm, title-of[Amendment])
#block(width: 100mm, facts(
  ("Number", data.amendment_number),
  ("Reason", data.reason),
  ("Order", data.order_number),
  ("In effect from", data.effective_from),
  ("In effect until", data.effective_till),
  ("Service", data.service),
  ("Consumer code", data.consumer_code),
  ("Period amended", data.period),
))

#listing(
  [Changes], (1fr, auto), ([Description], [Amount]),
  data.lines.rows.map(row => (row.description, row.amount)),
  ([Net change], data.lines.total),
)

#notice[This note is not a bill. The change is part of what your bills ask for.]
