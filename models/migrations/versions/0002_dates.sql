-- Fills the columns of schema version 0002. Within one account a later row has a greater id, and
-- an operation adds its lines just before the ledger entry that posts them.

-- Millions of rows are joined on statistics that know nothing of the new columns.
set local jit = off;

update payment p set received_on = e.accounting_date, booked_on = e.accounting_date
from ledger_entry e where e.payment_id = p.id and e.kind = 'PAYMENT';

update payment p set
  taken_by = (select actor_name from audit_event where subject_id = p.id order by id limit 1),
  recipient_name = case when p.receipt_number is not null then a.name end,
  recipient_address = case when p.receipt_number is not null then a.mailing_address end
from account a where a.id = p.account_id;

update amendment m set recipient_name = a.name, recipient_address = a.mailing_address
from account a where a.id = m.account_id and m.note_number is not null;

update demand_line l
set (booked_on, effective_on, bill_id, due_date, late_after) = (
  select e.accounting_date,
    case e.kind when 'CHARGE' then least(e.accounting_date, b.bill_date) else e.accounting_date end,
    case when d.kind in ('CHARGE', 'RATED', 'REVISION') and d.due_date is not null then b.id end,
    d.due_date,
    case when d.kind in ('CHARGE', 'RATED', 'REVISION') then b.late_after end
  from (
    (select id, kind, accounting_date from ledger_entry e
     where l.kind <> 'GIVEN_UP' and e.demand_id = d.id and e.id > l.id and e.reverses_id is null
       and not exists (select from ledger_entry r where r.reverses_id = e.id)
     order by e.id limit 1)
    union all
    (select id, kind, accounting_date from ledger_entry e
     where l.kind = 'GIVEN_UP' and e.account_id = d.account_id and e.id > l.id
       and e.kind in ('WRITE_OFF', 'COLLECTIONS')
     order by e.id limit 1)
  ) e)
from demand d left join bill b on b.id = d.bill_id
where d.id = l.demand_id and d.status in ('OPEN', 'PAID');

-- An allocation was made with the entry before it, but a write-off posts its entry last.
update allocation a set booked_on = greatest(
  l.booked_on,
  (select booked_on from payment where id = a.payment_id),
  coalesce(
    (select accounting_date from (
       select * from ledger_entry e where e.account_id = a.account_id and e.id > a.id
       order by e.id limit 1) e
     where a.payment_id is null and e.kind in ('WRITE_OFF', 'COLLECTIONS')
       and e.id >> 24 = a.id >> 24),
    (select accounting_date from ledger_entry e where e.account_id = a.account_id and e.id < a.id
     order by e.id desc limit 1)))
from demand_line l where l.id = a.line_id;

-- Of what was reversed only the entries are left, so each goes under its demand's first head.
-- A reversal could be dated before its charge, and then it alone counted for a while.
insert into reversed_amount (id, tenant_id, account_id, demand_id, service, tax_head, line_kind,
  due_date, amount, collected_amount, by_payment, booked_on, reversed_on)
select nextval('id_block') << 24, e.tenant_id, e.account_id, d.id, d.service,
  coalesce((select tax_head from demand_line where demand_id = d.id order by id limit 1), 'REVISION'),
  'CHARGE', (select b.due_date from bill_item i join bill b on b.id = i.bill_id where i.id = e.bill_item_id),
  case when e.accounting_date < r.accounting_date then e.amount else r.amount end, 0, false,
  least(e.accounting_date, r.accounting_date), greatest(e.accounting_date, r.accounting_date)
from ledger_entry r join ledger_entry e on e.id = r.reverses_id join demand d on d.id = e.demand_id
where e.accounting_date <> r.accounting_date and e.amount <> 0;

update demand set disputes = jsonb_build_array(jsonb_build_array(updated_at::date, null))
where disputed;

update bill b set
  recipient_name = a.name,
  recipient_address = a.mailing_address,
  policy_digest = case when b.interest_percent is not null then (
    select digest from configuration c
    where c.tenant_id = b.tenant_id and c.applied_at <= b.completed_at
    order by c.version desc limit 1) end,
  sent_to_collections_on = case when b.status = 'SENT_TO_COLLECTIONS' then (
    select min(l.booked_on) from demand d join demand_line l on l.demand_id = d.id
    where d.bill_id = b.id and l.kind = 'GIVEN_UP') end
from account a where a.id = b.account_id and b.completed_at is not null;

update account a
set accrues = true, next_late_fee_on = b.next_late_fee_on, collections_on = b.collections_on
from (
  select account_id, min(next_late_fee_on) filter (where amount_due > 0) as next_late_fee_on,
    min(collections_on) filter (where amount_due > 0) as collections_on
  from bill where interest_percent is not null group by 1
) b where b.account_id = a.id;

update account a set written_off = e.amount
from (select account_id, -sum(amount) as amount from ledger_entry where kind = 'WRITE_OFF' group by 1) e
where e.account_id = a.id
