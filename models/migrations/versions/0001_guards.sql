-- The parts of schema version 0001 that table declarations cannot express.

create sequence id_block;

create view billing_exception as
  select id, tenant_id, account_id, id as bill_id, null::bigint as bill_item_id, error
  from bill where error is not null
  union all
  select id, tenant_id, account_id, bill_id, id, error from bill_item where status = 'ERROR';

create function refuse_change() returns trigger language plpgsql as $$
begin
  raise exception '% is append-only', tg_table_name using errcode = 'integrity_constraint_violation';
end $$;

create trigger posting_append_only
  before update or delete or truncate on posting
  for each statement execute function refuse_change();

create trigger audit_event_append_only
  before update of id, tenant_id, account_id, actor_id, actor_name, action, subject_type,
    subject_id, changes, occurred_at, service, internal
    or delete or truncate on audit_event
  for each statement execute function refuse_change();

create trigger audit_event_numbered_once
  before update of position, numbered_at on audit_event
  for each row when (old.position is not null) execute function refuse_change();

-- Numbering leaves dead entries in an index that every poll reads.
alter table audit_event set (autovacuum_vacuum_scale_factor = 0.02);

create view event as
  select id, tenant_id, position, numbered_at, action as type, account_id, subject_type,
    subject_id, service, internal, occurred_at
  from audit_event where position is not null;

create trigger printed_copy_append_only
  before update or delete or truncate on printed_copy
  for each statement execute function refuse_change();

create trigger ledger_extract_append_only
  before update or delete or truncate on ledger_extract
  for each statement execute function refuse_change();

create trigger extracted_entry_append_only
  before update or delete or truncate on extracted_entry
  for each statement execute function refuse_change();

create trigger ledger_entry_append_only
  before update of id, tenant_id, account_id, kind, amount, description, accounting_date,
    posted_at, demand_id, bill_item_id, payment_id, reverses_id
    or delete or truncate on ledger_entry
  for each statement execute function refuse_change();

-- An entry and all its postings arrive in one statement. Asking for position 0, which is
-- unique, keeps postings from being added to an entry later.
create function check_postings() returns trigger language plpgsql as $$
begin
  if exists (select from added group by entry_id having sum(amount) <> 0 or min(position) <> 0) then
    raise exception 'the postings of a ledger entry must sum to zero, and be written together'
      using errcode = 'check_violation';
  end if;
  return null;
end $$;

create trigger posting_balanced
  after insert on posting referencing new table as added
  for each statement execute function check_postings();

create function check_entries() returns trigger language plpgsql as $$
begin
  if exists (
    select from added e
    where e.amount is distinct from
      (select p.amount from posting p where p.entry_id = e.id and p.position = 0)
  ) then
    raise exception 'a ledger entry must be written with postings that match its amount'
      using errcode = 'check_violation';
  end if;
  return null;
end $$;

create trigger ledger_entry_posted
  after insert on ledger_entry referencing new table as added
  for each statement execute function check_entries();
