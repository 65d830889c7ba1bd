-- Times are milliseconds since 1970, UTC.

CREATE TABLE message (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    uid          TEXT NOT NULL UNIQUE,  -- names its files; sorts by time
    direction    TEXT NOT NULL,         -- in, out
    sender       TEXT NOT NULL,
    receiver     TEXT NOT NULL,
    message_id   TEXT NOT NULL,         -- as written
    message_key  TEXT NOT NULL,         -- without brackets
    state        TEXT NOT NULL,
    created      INTEGER NOT NULL,
    updated      INTEGER NOT NULL,
    filename     TEXT,
    size         INTEGER NOT NULL,
    checksum     TEXT,                  -- XXH3-128 of each document and its length
    content_type TEXT,
    subject      TEXT,
    mic          TEXT,
    layers       TEXT NOT NULL,
    attempts     INTEGER NOT NULL,
    error        TEXT,
    error_code   INTEGER,
    warning      TEXT,
    address      TEXT,                  -- the partner's
    in_doubt     INTEGER NOT NULL,      -- an attempt may have reached the partner unanswered
    files        TEXT NOT NULL,         -- JSON: [{path, staged}]
    terms        TEXT                   -- JSON: what an outbound message was sent with
) STRICT;
CREATE INDEX message_by_key ON message (message_key);
CREATE INDEX message_by_sender ON message (sender);
CREATE INDEX message_by_receiver ON message (receiver);
CREATE INDEX message_by_state ON message (state);

CREATE TABLE archive (
    message     INTEGER PRIMARY KEY,
    size        INTEGER NOT NULL,
    file        TEXT,                   -- the body's file, where it is not inline
    content_key BLOB,
    headers     BLOB NOT NULL,
    body        BLOB
) STRICT;
CREATE INDEX archive_by_file ON archive (file) WHERE file IS NOT NULL;

CREATE TABLE receipt (
    message INTEGER PRIMARY KEY,
    content BLOB NOT NULL               -- headers, an empty line, the body
) STRICT;

CREATE TABLE attempt (
    message INTEGER NOT NULL,
    number  INTEGER NOT NULL,
    began   INTEGER NOT NULL,
    ended   INTEGER NOT NULL,
    outcome TEXT NOT NULL,
    detail  TEXT,
    PRIMARY KEY (message, number)
) STRICT, WITHOUT ROWID;

-- Work that is due. An id is never used again, so it also tells one run of a job from the next.
CREATE TABLE job (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    kind     TEXT NOT NULL,             -- send, receipt, wait
    sender   TEXT NOT NULL,
    receiver TEXT NOT NULL,
    message  INTEGER NOT NULL,
    due      INTEGER NOT NULL,
    running  INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    waited   INTEGER NOT NULL DEFAULT 0, -- the last wait between attempts
    parallel INTEGER,                   -- where the send itself gave --parallel
    url      TEXT,                      -- of a receipt
    content  BLOB                       -- of a receipt
) STRICT;
CREATE INDEX job_in_order ON job (kind, sender, receiver);
CREATE INDEX job_by_due ON job (kind, sender, receiver, running, due);
CREATE INDEX job_by_message ON job (message);

CREATE TABLE hold (
    sender   TEXT NOT NULL,
    receiver TEXT NOT NULL,
    PRIMARY KEY (sender, receiver)
) STRICT, WITHOUT ROWID;

-- An outbox file that has become a message, until the file has been marked, removed or recycled.
CREATE TABLE claim (
    message INTEGER PRIMARY KEY,
    path    BLOB NOT NULL,
    file    TEXT NOT NULL,
    version TEXT NOT NULL,
    phase   TEXT NOT NULL               -- sending, ended, parked (left in the outbox under -yf-)
) STRICT;
CREATE INDEX claim_by_path ON claim (path);
CREATE INDEX claim_ended ON claim (message) WHERE phase = 'ended';

-- The sends of a work order that has not been deleted yet, so that a second run skips them.
CREATE TABLE order_step (
    work_order TEXT NOT NULL,
    step       TEXT NOT NULL,
    message    INTEGER NOT NULL,
    PRIMARY KEY (work_order, step)
) STRICT, WITHOUT ROWID;

CREATE TABLE repeating_send (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    sender   TEXT NOT NULL,
    receiver TEXT NOT NULL,
    source   TEXT NOT NULL,
    origin   TEXT NOT NULL,             -- configuration, operator, work-order
    https    INTEGER NOT NULL,
    words    TEXT NOT NULL,             -- JSON: its options
    last_run INTEGER NOT NULL DEFAULT 0,
    UNIQUE (sender, receiver, source)
) STRICT;

-- Staging folders outside state/, for recovery to look in.
CREATE TABLE stage_folder (path BLOB PRIMARY KEY) STRICT, WITHOUT ROWID;
