-- Times are milliseconds since 1970, UTC. `node` is an agent that shares the ledger, and is empty in
-- the embedded one. postgres.rs translates this script.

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
    terms        TEXT,                  -- JSON: what an outbound message was sent with
    edi          TEXT                   -- JSON: see edi/envelope.rs
) STRICT;
CREATE INDEX message_by_key ON message /* long */ (message_key);
CREATE INDEX message_by_sender ON message (sender /* then id */);
CREATE INDEX message_by_receiver ON message (receiver /* then id */);
CREATE INDEX message_by_state ON message (state /* then id */);
CREATE INDEX message_with_error ON message (id) WHERE error IS NOT NULL;

-- What text 64 messages may hold: see ledger/sieve.rs. Without its row, a block is only slower to search.
CREATE TABLE sieve (
    block INTEGER PRIMARY KEY,
    bits  BLOB NOT NULL
) STRICT;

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

-- Work that is due.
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
    node     TEXT NOT NULL DEFAULT '',  -- which has it while it runs
    generation INTEGER NOT NULL DEFAULT 0,
    url      TEXT,                      -- of a receipt
    content  BLOB                       -- of a receipt
) STRICT;
CREATE INDEX job_in_order ON job (kind, sender, receiver /* then id */);
CREATE INDEX job_by_due ON job (kind, sender, receiver, running, due /* then id */);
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
    phase   TEXT NOT NULL,              -- sending, ended, parked (left in the outbox under -yf-)
    node    TEXT NOT NULL,
    checksum TEXT
) STRICT;
CREATE INDEX claim_by_content ON claim (checksum, version);
CREATE INDEX claim_by_path ON claim /* long */ (path);
CREATE INDEX claim_ended ON claim (message) WHERE phase = 'ended';

-- The suffixes that files in an outbox have been given.
CREATE TABLE sent_suffix (
    outbox BLOB NOT NULL,
    suffix TEXT NOT NULL,
    PRIMARY KEY (outbox, suffix)
) STRICT, WITHOUT ROWID;

-- The sends of a work order that has not been deleted yet, so that a second run skips them.
CREATE TABLE order_step (
    work_order TEXT NOT NULL,
    step       TEXT NOT NULL,
    message    INTEGER NOT NULL,
    PRIMARY KEY (work_order, step)
) STRICT, WITHOUT ROWID;
CREATE INDEX order_step_by_message ON order_step (message);

CREATE TABLE repeating_send (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    sender   TEXT NOT NULL,
    receiver TEXT NOT NULL,
    source   TEXT NOT NULL,
    origin   TEXT NOT NULL,             -- configuration, operator, work-order
    https    INTEGER NOT NULL,
    words    TEXT NOT NULL,             -- JSON: its options
    last_run INTEGER NOT NULL DEFAULT 0,
    node     TEXT NOT NULL,
    UNIQUE (node, sender, receiver, source)
) STRICT;

-- Staging folders outside state/, for recovery to look in.
CREATE TABLE stage_folder (
    node TEXT NOT NULL,
    path BLOB NOT NULL,
    PRIMARY KEY (node, path)
) STRICT, WITHOUT ROWID;

CREATE TABLE node (
    id      TEXT PRIMARY KEY,
    name    TEXT NOT NULL,
    expires INTEGER NOT NULL,           -- its lease, by the database's clock
    mark    INTEGER NOT NULL            -- of its last commit
) STRICT;

-- Keys that came by renewal or certificate exchange. `ours` and `partner` are AS2 names.
CREATE TABLE learned_key (
    ours        TEXT NOT NULL,
    partner     TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    is_own      INTEGER NOT NULL,
    added       INTEGER NOT NULL,
    record      TEXT NOT NULL,          -- JSON: see ledger/learned.rs
    PRIMARY KEY (ours, partner, fingerprint, is_own)
) STRICT;

CREATE TABLE key_use (
    fingerprint TEXT PRIMARY KEY,
    last        INTEGER NOT NULL
) STRICT;

-- What a partner's messages and receipts say about its software.
CREATE TABLE partner (
    ours     TEXT NOT NULL,
    partner  TEXT NOT NULL,
    version  TEXT NOT NULL,
    product  TEXT NOT NULL,
    features TEXT NOT NULL,
    PRIMARY KEY (ours, partner)
) STRICT;

-- What tells this ledger from others. It has more than one name if others were moved into it.
CREATE TABLE ledger_name (name TEXT PRIMARY KEY) STRICT;

-- What a Transport keeps until an Admin has stored it.
CREATE TABLE held (
    message INTEGER PRIMARY KEY,
    kind    TEXT NOT NULL,              -- document, receipt, refusal
    due     INTEGER NOT NULL,
    ledger  TEXT                        -- the only one that may have it, once it has been offered there
) STRICT;

-- What waits for a queue, a mail address, a hook or an alert folder.
CREATE TABLE delivery (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    place    TEXT NOT NULL,             -- mq://, mailto:, http(s)://, run:PROGRAM or file://FOLDER
    uid      TEXT NOT NULL,             -- the same in each repeat of it
    message  INTEGER NOT NULL,          -- 0 if it belongs to none
    node     TEXT NOT NULL,
    due      INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    error    TEXT,
    facts    TEXT NOT NULL,             -- JSON: names and values
    body     BLOB NOT NULL,
    UNIQUE (uid, place)
) STRICT;
CREATE INDEX delivery_in_order ON delivery (node, place /* then id */);
CREATE INDEX delivery_by_message ON delivery (message);

-- Alerts that are being gathered.
CREATE TABLE alert (
    place    TEXT NOT NULL,
    cause    TEXT NOT NULL,
    due      INTEGER NOT NULL,
    repeats  INTEGER NOT NULL,          -- since the last one was sent
    lines    TEXT NOT NULL,
    PRIMARY KEY (place, cause)
) STRICT;

-- The 997, 999 or CONTRL that a group or interchange that we sent is due.
CREATE TABLE acknowledgement (
    message  INTEGER NOT NULL,
    subject  TEXT NOT NULL,
    state    TEXT NOT NULL,             -- awaited, overdue, accepted, rejected
    wait     INTEGER,                   -- --ack-wait, while it is awaited
    answer   INTEGER,                   -- the message that it came in
    PRIMARY KEY (message, subject)
) STRICT, WITHOUT ROWID;
CREATE INDEX acknowledgement_by_subject ON acknowledgement (subject, message);
CREATE INDEX acknowledgement_by_state ON acknowledgement (state, message);
CREATE INDEX acknowledgement_timed ON acknowledgement (message) WHERE wait IS NOT NULL;

-- A shared ledger's archive files.
CREATE TABLE body_piece (
    file    TEXT NOT NULL,
    start   INTEGER NOT NULL,
    created INTEGER NOT NULL,
    bytes   BLOB NOT NULL,
    PRIMARY KEY (file, start)
) STRICT;
-- PostgreSQL: ALTER TABLE body_piece ALTER bytes SET STORAGE EXTERNAL;
-- PostgreSQL: ALTER TABLE archive ALTER body SET STORAGE EXTERNAL;
-- PostgreSQL: ALTER TABLE receipt ALTER content SET STORAGE EXTERNAL;

CREATE TABLE web_user (
    name TEXT PRIMARY KEY,
    role TEXT NOT NULL,                 -- admin, viewer
    hash TEXT NOT NULL                  -- a PHC string
) STRICT;

-- What the web console has changed in the configuration. It is applied over the file, in this order.
CREATE TABLE web_edit (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    sender   TEXT NOT NULL,
    receiver TEXT NOT NULL,
    subject  TEXT NOT NULL,             -- an edit replaces those whose subject starts with its own
    edit     TEXT NOT NULL              -- JSON: see config/edits.rs
) STRICT;

-- Who did what on the web.
CREATE TABLE web_action (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    at      INTEGER NOT NULL,
    who     TEXT NOT NULL,
    address TEXT NOT NULL,
    action  TEXT NOT NULL,
    error   TEXT
) STRICT;
CREATE INDEX web_action_by_time ON web_action (at);

-- Other programs may use the tables below. docs/cluster.md describes them.

CREATE TABLE relationship (
    sender      TEXT NOT NULL,
    receiver    TEXT NOT NULL,
    protocol    TEXT NOT NULL DEFAULT 'http',
    url         TEXT,
    receipt_url TEXT,
    notify_name TEXT,
    inbox       TEXT,
    direction   TEXT NOT NULL DEFAULT 'both',
    options     TEXT NOT NULL DEFAULT '',
    privileged  INTEGER NOT NULL DEFAULT 1, -- 0 if a work order added it
    PRIMARY KEY (sender, receiver, protocol)
) STRICT;

CREATE TABLE certkey (
    fingerprint TEXT PRIMARY KEY,
    certificate TEXT NOT NULL,
    private_key TEXT
) STRICT;

CREATE TABLE keypair (
    sender      TEXT NOT NULL,
    receiver    TEXT NOT NULL,
    usage       TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    pending     INTEGER NOT NULL DEFAULT 0,
    added       INTEGER NOT NULL DEFAULT 0,
    active_from INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (sender, receiver, usage, fingerprint)
) STRICT;

CREATE TABLE server (
    name        TEXT PRIMARY KEY,
    peer_group  INTEGER NOT NULL,
    role        TEXT NOT NULL,
    url         TEXT NOT NULL,
    control_url TEXT NOT NULL,
    options     TEXT NOT NULL DEFAULT ''
) STRICT;

CREATE TABLE workorder (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    command TEXT NOT NULL,
    status  TEXT NOT NULL DEFAULT 'new', -- new, running, done, failed
    result  TEXT,
    node    TEXT,
    run     TEXT,                       -- its name in order_step, until it has ended
    began   INTEGER,
    ended   INTEGER
) STRICT;
CREATE INDEX workorder_by_status ON workorder (status /* then id */);

CREATE TABLE notice (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    created    INTEGER NOT NULL,
    operation  TEXT NOT NULL,
    message    INTEGER NOT NULL,
    sender     TEXT NOT NULL,
    receiver   TEXT NOT NULL,
    message_id TEXT NOT NULL,
    state      TEXT NOT NULL,
    error_code INTEGER NOT NULL,
    record     TEXT NOT NULL            -- JSON, as in a notice file
) STRICT;
CREATE INDEX notice_by_message ON notice (message);

CREATE TABLE p2proute (
    sender      TEXT NOT NULL,
    receiver    TEXT NOT NULL,
    condition   TEXT NOT NULL,
    filter      TEXT NOT NULL,
    destination TEXT NOT NULL,
    priority    INTEGER NOT NULL DEFAULT 0, -- the lowest is tried first
    PRIMARY KEY (sender, receiver, condition, filter)
) STRICT;
