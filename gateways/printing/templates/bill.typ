#import "layout.typ": *

#let due = data.due
#let draft = data.status == "ACTIVE"
#let cancelled = data.status == "CANCELLED"
#let automatic = if due != none { due.automatic_payment }
#let paid-automatically = automatic != none and automatic.rest == none
#let times = sym.times

#show: sheet.with(
  title: if draft { "Draft bill" } else if data.final { "Final bill" } else { "Bill" },
  mark: if draft { "Draft" } else if cancelled { "Cancelled" },
  details: (
    ("Account number", data.account.number),
    ("Account name", if data.recipient.name != data.account.name { data.account.name }),
    ("Bill number", data.number),
    ("Bill date", data.date),
    ("Purchase order", data.purchase_order),
  ),
  highlight: if draft {
    headline("Charges so far", data.summary.last().amount, "Not issued. Do not pay.")
  } else if cancelled {
    headline("Amount due", "Nothing", "This bill is cancelled.")
  } else if due.credit != none {
    headline("Credit balance", due.credit, "Do not pay.")
  } else {
    headline("Amount due", due.amount, if due.payable [Due by #due.date] else [Nothing to pay.])
  },
)

// The stub, at the foot of the first page.

#if due != none and due.payable {
  place(bottom, float: true, clearance: 5mm, block(width: 100%, {
    set align(top)
    align(center, quiet(if paid-automatically [
      Paid automatically. Do not send a payment.
    ] else [
      Detach here and return this part with your payment.
    ]))
    v(1.5mm, weak: true)
    move(dx: -margin, line(length: 100% + 2 * margin, stroke: (thickness: 0.6pt, dash: "dashed")))
    v(5mm, weak: true)
    grid(
      columns: (1fr, 1fr, 68mm), column-gutter: 6mm, rows: 32mm, align: top,
      fit(32mm, {
        block(below: 3mm, title-of[Payment stub])
        present(strong(data.recipient.name), data.recipient.address).join(linebreak())
      }),
      fit(32mm, {
        block(below: 3.4mm, inset: (top: 0.7mm), caption[Pay to])
        present(strong(data.issuer.payable_to), data.issuer.remit_to).join(linebreak())
      }),
      fit(32mm, {
        facts(
          ("Account number", data.account.number),
          ("Bill number", data.number),
          ("Due date", strong(due.date)),
          ("Amount due", text(size: 11pt, strong(due.amount))),
        )
        block(above: 3mm, width: 100%, height: 9mm, stroke: 0.7pt, inset: 1.5mm, quiet[Amount enclosed])
      }),
    )
  }))
}

// The summary, beside what the reader should know.

#let summary-names = (
  previous_balance: "Previous balance",
  payments: "Payments",
  adjustments: "Adjustments",
  corrections: "Corrections",
  current_charges: "Current charges",
  new_charges: "New charges",
  total: "Total of this bill",
  earlier_bills: "Earlier bills, less payments",
  ending_balance: "Balance on the bill date",
  revisions: "Revised since",
  revised_total: "Revised total",
  cleared: if data.written_off or data.status == "SENT_TO_COLLECTIONS" {
    "No longer asked for"
  } else { "Paid or credited since" },
  amount_due: "Amount due",
  draft_total: "Charges so far",
)
#let totals = ("total", "ending_balance", "revised_total", "amount_due", "draft_total")

#let notices = present(
  if draft { notice(urgent: true)[*Draft.* This bill has not been issued, and may change.] },
  if cancelled { notice(urgent: true)[*Cancelled.* This bill was withdrawn. Do not pay it.] },
  if data.final { notice[*Final bill.* Every service on this account has ended.] },
  if data.written_off { notice[What was still owed on this bill has been written off.] },
  (
    PAID: if not data.written_off { notice[*Settled.* Nothing on this bill is still owed.] },
    IN_PROGRESS: notice[A payment for this bill is being processed.],
    UNPAID: notice(urgent: true)[A later bill includes this amount. Pay only the latest bill.],
    SENT_TO_COLLECTIONS: notice(urgent: true)[This debt has been passed to a collector.],
  ).at(data.status, default: none),
  if automatic != none {
    notice[
      *Automatic payment.* We will collect #automatic.amount on #automatic.date.
      #if paid-automatically [Do not send a payment.] else [Please pay the other #automatic.rest yourself.]
    ]
  },
)

#let advice = {
  notices.join()
  if data.messages != () {
    block(above: 5mm, below: 3mm, sticky: true, title-of[Messages])
    for message in data.messages { block(spacing: 2.2mm, message) }
  }
  if data.issuer.how_to_pay != none and due != none and due.payable and not paid-automatically {
    block(above: 5mm, below: 3mm, sticky: true, title-of[How to pay])
    data.issuer.how_to_pay
  }
  for each in data.characteristics { block(spacing: 2.5mm)[#text(fill: muted, each.name): #each.value] }
}

#let summary = {
  block(below: 2mm, title-of[Account summary])
  table(
    columns: (1fr, auto), align: (left, right), inset: (x: 1.5mm, y: 1.5mm), stroke: none,
    fill: (_, y) => if data.summary.at(y).key in totals { tint },
    ..data.summary.map(row => {
      let cells = (summary-names.at(row.key), row.amount)
      if row.key in totals { cells.map(strong) } else { cells }
    }).flatten(),
  )
}

#grid(columns: (1fr, 68mm), column-gutter: 8mm, summary, advice)

// The items.

#let working(sum) = {
  let prorated = sum.kind in ("FLAT", "PER_UNIT", "TIERED")
  present(
    if "quantity" in sum {
      let unit = if sum.kind != "PER_DAY" { sum.unit } else if sum.unit == none { "days" } else {
        sum.unit + " days"
      }
      [#sum.quantity #unit #times #sum.price]
    },
    if "percent" in sum [#sum.percent% of #sum.base#if sum.capped [, up to the limit]],
    if sum.part != none [#sum.part.period#if prorated [ (#sum.part.days of #sum.part.of_days days)]],
  )
}

#let line-cells(each) = {
  let name = (SUBTOTAL: "Subtotal", OTHER: "Other").at(each.role, default: none)
  let remarks = if name != none { () } else {
    if each.calculation != none { working(each.calculation) }
    each.characteristics.map(it => it.name + ": " + it.value)
    if each.role == "MEMO" { ("for information only",) }
  }
  let inner = each.role in ("DETAIL", "MEMO")
  let cell = table.cell.with(inset: (x: 1.5mm, top: 0.4mm, bottom: 1.5mm))
  (
    cell(inset: (left: 5mm, top: 0.4mm, bottom: 1.5mm), if name != none { name } else { each.description }),
    cell(quiet(remarks.join("; "))),
    cell(if inner { text(fill: muted, each.amount) }),
    cell(if not inner { each.amount }),
  )
}

#let item-cells(item) = {
  let remarks = present(
    if not item.priced [This item could not be priced.],
    if item.corrected and not cancelled [Cancelled or billed again since: see the next bill.],
    ..item.messages,
  )
  // An empty cell that spans an item's first rows keeps them on one page.
  let short = item.lines.position(each => each.at("characteristics", default: ()) != ())
  let kept = calc.min(8, ..present(short, item.lines.len()))
  (
    table.hline(stroke: hairline),
    table.cell(rowspan: kept + 1, breakable: false, none),
    {
      text(weight: 600, item.description)
      if item.consumer_code != data.account.number { quiet(" · " + item.consumer_code) }
    },
    table.cell(colspan: 2, item.period),
    text(weight: 600, item.amount),
    item.lines.enumerate().map(((n, each)) => (..if n >= kept { (none,) }, line-cells(each))),
    remarks.map(remark => table.cell(colspan: 5, inset: (left: 5mm, top: 0.4mm), quiet(emph(remark)))),
  )
}

#if data.items != none {
  let items = data.items
  listing(
    [Current charges], (0pt, 1fr, 1fr, auto, auto), ([], [Description], [Period and calculation], [], [Amount]),
    (items.rows.map(item-cells), rest-of(items, 4, name: [#items.unlisted more items, not listed])),
    ([Total current charges], items.total),
    figures: 2, rules: false,
  )
  if items.lines_left_out { quiet[This bill is too long to show the lines of each item.] }
}

// What else moved the balance.

#let dated(title, section, describe: row => row.description) = if section != none {
  listing(
    title, (28mm, 1fr, auto), ([Date], [Description], [Amount]),
    (section.rows.map(row => (row.date, describe(row), row.amount)), rest-of(section, 2)),
    ([Total], section.total),
  )
}

#dated("Payments", data.payments)
#dated("Adjustments", data.adjustments)
#dated("Corrections", data.corrections)
#dated("Revisions since the bill date", data.revisions, describe: row => {
  let kind = (
    INCREASE: "Increase", DECREASE: "Decrease", FULL_PAYMENT: "Marked as paid",
    RECALCULATION: "Charges withdrawn, moved to another account or passed to a collector",
  ).at(row.kind)
  present(kind, row.description).join(": ")
})

#if data.arrears != none {
  listing(
    [Arrears included in the balance], (1fr, 1fr, auto), ([Description], [Period], [Unpaid]),
    (data.arrears.rows.map(row => (row.description, row.period, row.amount)), rest-of(data.arrears, 2)),
    ([Total arrears on the bill date], data.arrears.total),
  )
}
