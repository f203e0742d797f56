"""The tables of a store. docs/store_format.md describes each column.

A released format never changes. A new one takes the next version, and a migration from this one.
"""

#: "omuq" in ASCII, in the header of the file.
APPLICATION_ID = 0x6F6D7571
FORMAT_VERSION = 1

TABLES = {
    "settings": "(name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "models": """(
        id INTEGER PRIMARY KEY,
        name TEXT NOT NULL,
        version TEXT NOT NULL,
        settings TEXT NOT NULL,
        variables TEXT NOT NULL,
        shapes TEXT,
        UNIQUE (name, version, settings, variables)
    )""",
    "costs": """(
        model INTEGER NOT NULL REFERENCES models,
        reference INTEGER NOT NULL REFERENCES models,
        cost REAL NOT NULL,
        PRIMARY KEY (model, reference)
    )""",
    "designs": "(id INTEGER PRIMARY KEY, inputs TEXT NOT NULL UNIQUE)",
    "series": """(
        id INTEGER PRIMARY KEY,
        model INTEGER NOT NULL REFERENCES models,
        design INTEGER NOT NULL REFERENCES designs,
        stream TEXT NOT NULL,
        UNIQUE (model, design, stream)
    )""",
    "runs": """(
        series INTEGER NOT NULL REFERENCES series,
        sample INTEGER NOT NULL,
        inputs BLOB NOT NULL,
        outputs BLOB,
        failure TEXT,
        reason TEXT,
        timeout REAL,
        seconds REAL NOT NULL,
        checksum INTEGER NOT NULL,
        PRIMARY KEY (series, sample, inputs)
    ) WITHOUT ROWID""",
    "studies": "(id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE)",
    "questions": """(
        id INTEGER PRIMARY KEY,
        study INTEGER NOT NULL REFERENCES studies,
        previous INTEGER NOT NULL,
        design INTEGER NOT NULL REFERENCES designs,
        request TEXT NOT NULL,
        horizon INTEGER NOT NULL,
        UNIQUE (study, previous, design, request)
    )""",
    "answers": """(
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        question INTEGER NOT NULL UNIQUE REFERENCES questions,
        stopped INTEGER NOT NULL,
        failed INTEGER NOT NULL,
        timeout REAL,
        checksum INTEGER NOT NULL,
        state TEXT NOT NULL
    )""",
}
