CREATE TABLE entries (
    id        INTEGER PRIMARY KEY,
    namespace TEXT NOT NULL,
    key       BLOB NOT NULL,
    expires   INTEGER,          -- Unix milliseconds, or NULL for never
    size      INTEGER NOT NULL, -- what it counts against the bound
    value     BLOB NOT NULL,
    UNIQUE (namespace, key)
);
CREATE INDEX entries_by_expiry ON entries (expires) WHERE expires IS NOT NULL;

-- Apart from the entries, so that a hit does not rewrite a large value.
CREATE TABLE uses (id INTEGER PRIMARY KEY, used INTEGER NOT NULL UNIQUE);

-- Computations under way. One may write only while its row is here.
CREATE TABLE claims (
    token     INTEGER PRIMARY KEY,
    namespace TEXT NOT NULL,
    key       BLOB NOT NULL,
    since     INTEGER NOT NULL -- Unix milliseconds. It lapses a day after this.
);
CREATE INDEX claims_by_key ON claims (namespace, key);
CREATE INDEX claims_by_age ON claims (since);

CREATE TABLE total (bytes INTEGER NOT NULL);
INSERT INTO total VALUES (0);

CREATE TRIGGER entry_added AFTER INSERT ON entries BEGIN
    UPDATE total SET bytes = bytes + new.size;
END;
CREATE TRIGGER entry_removed AFTER DELETE ON entries BEGIN
    UPDATE total SET bytes = bytes - old.size;
    DELETE FROM uses WHERE id = old.id;
END;
