"""Rules for files of demands and payments."""

from tests.simulation.demand_rules import new_demand
from tests.simulation.money_rules import day_received
from tests.simulation.rows import Upload
from tests.simulation.step import UPLOAD, rule
from tests.support.uploads import HEADER, table


def _demand(step, account):
    step.careless = False
    _, charge = new_demand(step, account)
    day, heads = charge["period"][0], charge["heads"]

    def apply():
        if accepted := account.holds(charge["service"], day):
            account.demand(None, **charge | {"pages": None})
        return accepted

    start = f"{charge['service']},{account.number},{day},{day}"
    rows = [(f"{start},{head}", amount) for head, amount in heads.items()]
    return "demands", HEADER, rows, Upload(apply, rows[0][1], day)


def _payment(step, account):
    amount, received = step.money(account.balance), day_received(step, account)

    def apply():
        if accepted := account.accepts(amount):
            account.pay(account.announce(amount, received=received))
        return accepted

    rows = [(f"{account.number},CASH,Receipt {len(step.world.history)},{received}", amount)]
    header = "account_number,method,reference,received_on,amount"
    return "payments", header, rows, Upload(apply, amount)


@rule(UPLOAD, 2)
async def upload(step, account):
    kind, header, rows, staged = step.random.choice((_demand, _payment))(step, account)
    if mistyped := step.chance(0.5):
        rows[0] = (rows[0][0], "ten")
    file = table(*(f"{start},{amount}" for start, amount in rows), header=header)
    report = await step.world.upload(kind, file)
    if mistyped or not staged.apply():
        staged.id, staged.corrected = report["id"], not mistyped
        account.uploads.append(staged)
    else:
        # The same file again must add nothing.
        await step.world.upload(kind, file, again=True)


@rule("importRowCorrect", 6)
async def correct(step, account):
    step.careless = False  # A row that failed for another reason may be corrected too.
    staged = step.pick(account.uploads, lambda upload: not upload.corrected)
    rows = await step.world.admin.query(
        "query ($id: ID) { importRows(filter: {importId: $id}) { nodes { id } } }", id=staged.id
    )
    cells = [{"column": "amount", "value": str(staged.amount)}]
    if await step.send(id=rows["nodes"][0]["id"], cells=cells):
        staged.corrected = True


@rule("importRetry", 3)
async def retry(step, account):
    step.careless = False  # Retrying is never refused, though it may apply nothing.
    staged = step.pick(account.uploads, lambda upload: upload.corrected or step.chance(0.1))
    step.allowed = True
    if await step.send(id=staged.id) and staged.corrected and staged.apply():
        account.uploads.remove(staged)
