"""A made-up organisation of any size, written straight into a SQLite database."""

import json
import random
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

KPIS, ROLES, USERS_PER_GROUP = 200, 50, 20
SCOPES_PER_USER, SCOPES_PER_GROUP = 4, 20
DAY = 86_400_000
# With five reports each, the chain below the first of 100,000 users is eight deep.
SITES, REPORTS = 20_000, 5

Json = dict[str, object]
# Kind, key and the record afterwards.
Write = tuple[str, str, Json]


def claim(group: int) -> str:
    return str(uuid.UUID(int=group))


def site(number: int) -> str:
    """Each has ten below it, until there are `SITES`."""
    return f"s{number}"


def named(kind: str, key: str, **fields: object) -> Write:
    return kind, key, {"id": key, "name": key, "tenantId": "big", **fields}


def kpis_of(role: int) -> list[str]:
    return [f"k{(role * 4 + step) % KPIS}" for step in range(10)]


@dataclass
class World:
    """Each user is in five groups, and has five scopes if the groups' are shared out."""

    directory: str
    size: int
    # Everyone is in the group g0, whose role has every KPI, and all access is RESTRICTED.
    # Otherwise a tenth are in it, and it has no such role.
    is_uniform: bool = False
    # The values of d0 form a tree of sites. Each user has a site and a manager, and sees their own site
    # and those of everyone below them.
    has_hierarchy: bool = False
    has_sign_in_names: bool = False
    # A value of d0 that the group g0 has for every KPI.
    shared_value: str = ""
    users: list[Json] = field(default_factory=list)
    pick: random.Random = field(default_factory=lambda: random.Random(1))

    @property
    def groups(self) -> int:
        return self.size // USERS_PER_GROUP

    def new_id(self) -> str:
        return str(uuid.UUID(int=self.pick.getrandbits(128), version=4))

    def new_user(self, number: int) -> Json:
        groups = self.pick.sample(range(1, self.groups), 5)
        groups += [0] if self.is_uniform or number % 10 == 0 else []
        user: Json = {"key": f"{self.directory}:{self.new_id()}", "kind": "member", "active": True}
        user |= {"name": f"User {number}", "email": f"u{number}@big.example", "attributes": {}}
        if self.has_sign_in_names:
            user["username"] = user["email"]
        if self.has_hierarchy:
            manager = {"manager": str(self.users[(number - 1) // REPORTS]["key"]).partition(":")[2]} if number else {}
            user["attributes"] = {"site": site(SITES // 10 + number % (SITES - SITES // 10)), **manager}
        return user | {"entraGroups": [claim(it) for it in groups], "appRoles": []}

    def fill(self, database: Path) -> None:
        with closing(sqlite3.connect(database)) as db, db:
            db.execute("PRAGMA cache_size = -1000000")
            writes = chain(self._definitions(), self._people(0))
            db.executemany("INSERT INTO records VALUES (?, ?, ?)", ((kind, key, json.dumps(record)) for kind, key, record in writes))

    def fill_with_history(self, database: Path, history_rows: int) -> None:
        """Changes of department make up that many rows, all in the last 181 days."""
        writes = list(self._definitions())
        first_day = len(writes)
        writes += self._people(max(0, history_rows - first_day - self.size * (1 + SCOPES_PER_USER)))
        now, latest, history = int(time.time() * 1000), dict[tuple[str, str], str](), []
        for version, (kind, key, record) in enumerate(writes, 1):
            share = max(0, version - first_day) / (len(writes) - first_day)
            body, at = json.dumps(record), now - int(181 * DAY * (1 - share))
            history.append((version, at, kind, key, latest.get((kind, key)), body))
            latest[kind, key] = body
        with sqlite3.connect(database) as db:
            db.execute("DELETE FROM history")
            db.executemany("INSERT INTO history VALUES (?, 0, ?, ?, ?, ?, ?)", history[:history_rows])
            db.executemany("INSERT INTO records VALUES (?, ?, ?)", [(*k, v) for k, v in latest.items()])
            db.execute("UPDATE log_head SET version = ?, at = ?", (len(writes), now))
        db.close()

    def _given(self, kind: str, subject: Json, **fields: object) -> Write:
        key = self.new_id()
        return kind, key, {"id": key, "tenantId": "big", "subject": subject, **fields}

    def _scope(self, subject: Json, role: int, number: int) -> Write:
        kpi = None if number < 2 else self.pick.choice(kpis_of(role))
        dimension, value = f"d{number % 2}", f"v{number}-{self.pick.randrange(40)}"
        if (subject, number) == ({"group": "g0"}, 0):
            self.shared_value = value
        return self._given("Scope", subject, dimension=dimension, value=value, kpi=kpi)

    def _definitions(self) -> Iterator[Write]:
        yield named("Tenant", "big")
        yield named("Function", "VIEW", dashboard=False)
        rows = {f"r{n}": {"VIEW": "yes"} for n in range(ROLES)}
        matrix: Json = {"tenantId": "big", "version": 1, "rows": rows, "updatedBy": "", "updatedAt": 0}
        yield "RolePermissionMatrix", "big", matrix
        if self.has_hierarchy:
            yield named("Dimension", "d0", attributes=["site"], parents={site(n): site((n - 1) // 10) for n in range(1, SITES)})
            yield self._given("Scope", {"group": "g0"}, dimension="d0", value={"attribute": "site", "reports": True}, kpi=None)
        else:
            yield named("Dimension", "d0")
        yield named("Dimension", "d1")
        yield from (named("Kpi", f"k{n}", dimensions=["d0", "d1"][: 1 + n % 2]) for n in range(KPIS))
        for n in range(ROLES):
            ids = ["*"] if self.is_uniform and n == 0 else kpis_of(n)
            kpis = dict.fromkeys(ids, "RESTRICTED" if self.is_uniform or n % 5 else "FULL")
            lists = {"permissions": [f"app{n % 10}:p{n}"], "adminPermissions": [], "contains": [f"g{n}"]}
            yield named("Role", f"r{n}", kpis=kpis, functions={}, **lists)
        for n in range(self.groups):
            yield named("Group", f"g{n}", entra={"directory": self.directory, "value": claim(n)})
            if n < self.groups * 2 // 5:
                yield self._given("Binding", {"group": f"g{n}"}, role=f"r{n % ROLES}")
            yield from (self._scope({"group": f"g{n}"}, n % ROLES, k) for k in range(SCOPES_PER_GROUP))

    def _people(self, updates: int) -> Iterator[Write]:
        for n in range(self.size):
            user = self.new_user(n)
            self.users.append(user)
            yield "User", str(user["key"]), user
            yield from (self._scope({"user": user["key"]}, n % ROLES, k) for k in range(SCOPES_PER_USER))
            for _ in range(updates * (n + 1) // self.size - updates * n // self.size):
                moved = self.pick.choice(self.users) | {"attributes": {"department": f"D{self.pick.randrange(40)}"}}
                yield "User", str(moved["key"]), moved
