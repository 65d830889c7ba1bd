-- The message that carries the same document in this one's place.
ALTER TABLE message ADD COLUMN replaced_by INTEGER;
UPDATE message SET replaced_by = (
    SELECT max(CAST(substr(detail, 12) AS INTEGER)) FROM attempt
    WHERE attempt.message = message.id AND outcome = 'resubmitted'
) WHERE id IN (SELECT message FROM attempt WHERE outcome = 'resubmitted');
CREATE INDEX message_by_replacement ON message (replaced_by) WHERE replaced_by IS NOT NULL;
CREATE INDEX message_not_through ON message (checksum) WHERE (error IS NOT NULL OR state = 'cancelled');
-- Format 1 made no note of a recycled file that was put back into an outbox, and then got through.
UPDATE message SET replaced_by = put_back.later FROM (
    SELECT earlier.id AS earlier, min(later.id) AS later FROM message AS later CROSS JOIN message AS earlier
    WHERE later.state IN ('sent', 'delivered') AND later.terms LIKE '%"from_outbox":true%'
    AND (earlier.error IS NOT NULL OR earlier.state = 'cancelled') AND earlier.checksum = later.checksum
    AND +earlier.id < later.id AND earlier.state || '' IN ('failed', 'unconfirmed', 'cancelled')
    AND earlier.sender || '' = later.sender AND earlier.receiver || '' = later.receiver AND earlier.filename = later.filename
    GROUP BY earlier.id
) AS put_back WHERE message.id = put_back.earlier AND replaced_by IS NULL;

-- An attempt before the latest may have reached the partner.
ALTER TABLE message ADD COLUMN earlier_in_doubt INTEGER NOT NULL DEFAULT 0;
-- Format 1 did not note which attempt left the doubt, so it may have been any.
UPDATE message SET earlier_in_doubt = 1
WHERE state IN ('queued', 'sending', 'awaiting-receipt', 'unconfirmed') AND in_doubt = 1 AND attempts > 1;

-- XXH3-128 of what is stored: see base/checksum.rs. Rows of format 1 have none.
ALTER TABLE archive ADD COLUMN checksum TEXT;
ALTER TABLE delivery ADD COLUMN checksum TEXT;

-- Encryption at rest: see store/encryption/ and ledger/storage.rs.
ALTER TABLE archive ADD COLUMN storage_key TEXT; -- the data key of its body; null if the row is not encrypted
ALTER TABLE node ADD COLUMN noticed_key TEXT;
ALTER TABLE node ADD COLUMN is_locked_out INTEGER NOT NULL DEFAULT 0;
CREATE TABLE wrapped_key (
    id      TEXT NOT NULL,
    opener  TEXT NOT NULL,              -- the secret that unwraps it
    salt    BLOB NOT NULL,
    wrapped BLOB NOT NULL,
    PRIMARY KEY (id, opener)
) STRICT;
CREATE TABLE storage (
    single      INTEGER PRIMARY KEY,    -- 1
    current_key TEXT,
    changed     INTEGER NOT NULL,
    source      TEXT,                   -- JSON: the file or variable that the storage key came from
    asked       INTEGER NOT NULL,       -- rounds of conversion
    finished    INTEGER NOT NULL,
    left_over   INTEGER NOT NULL,
    has_residue INTEGER NOT NULL
) STRICT;
-- Format 1 stored passwords in the clear.
INSERT INTO storage SELECT 1, NULL, 0, NULL, CASE WHEN EXISTS (
    SELECT 1 FROM message UNION ALL SELECT 1 FROM web_edit UNION ALL SELECT 1 FROM delivery UNION ALL SELECT 1 FROM repeating_send
) THEN 1 ELSE 0 END, 0, 0, 0;

-- Where the partner wants our asynchronous receipt.
ALTER TABLE receipt ADD COLUMN url TEXT;
UPDATE receipt SET url = (SELECT max(url) FROM job WHERE job.message = receipt.message)
WHERE message IN (SELECT message FROM job WHERE url IS NOT NULL);

-- Where each node's home was at its last start, by which a move is noticed.
CREATE TABLE home (
    node TEXT PRIMARY KEY,
    path BLOB NOT NULL
) STRICT;

-- How many commits the embedded ledger has made: see ledger/sqlite/.
CREATE TABLE commit_count (commits INTEGER NOT NULL) STRICT;
INSERT INTO commit_count VALUES (0);

-- What tells apart the groups that have one control number. Rows of format 1 have only `quoted`.
ALTER TABLE acknowledgement ADD COLUMN quoted TEXT;      -- as an answer names it; `subject` may have more words
ALTER TABLE acknowledgement ADD COLUMN interchange TEXT; -- ISA13, as a TA1 names it
ALTER TABLE acknowledgement ADD COLUMN sender_id TEXT;
ALTER TABLE acknowledgement ADD COLUMN receiver_id TEXT;
ALTER TABLE acknowledgement ADD COLUMN inner_sender_id TEXT;
ALTER TABLE acknowledgement ADD COLUMN inner_receiver_id TEXT;
UPDATE acknowledgement SET quoted = subject;
DROP INDEX acknowledgement_by_subject;
CREATE INDEX acknowledgement_by_quote ON acknowledgement (quoted, message);
CREATE INDEX acknowledgement_by_interchange ON acknowledgement (interchange, message) WHERE interchange IS NOT NULL;

-- The envelopes around a run of transaction sets: a group, or an interchange without groups. See ledger/documents/.
CREATE TABLE envelope (
    message           INTEGER NOT NULL,
    position          INTEGER NOT NULL, -- from 1, through all the message's attachments
    partner           TEXT NOT NULL,
    quoted            TEXT,             -- as an answer names it; null if none is due
    interchange       TEXT NOT NULL,    -- the control numbers; an ISA13 has nine digits
    group_control     TEXT,
    sender_id         TEXT,
    receiver_id       TEXT,
    inner_sender_id   TEXT,
    inner_receiver_id TEXT,
    test              INTEGER NOT NULL,
    ack               TEXT,             -- for each of its sets that has no row in set_answer
    ack_reason        TEXT,
    has_rejection     INTEGER NOT NULL DEFAULT 0,
    answer            INTEGER,          -- the message that it was answered in,
    answer_set        INTEGER,          -- the position of the 997, 999 or CONTRL there,
    answer_number     INTEGER,          -- and which of that message's answers it was
    PRIMARY KEY (message, position)
) STRICT, WITHOUT ROWID;
CREATE INDEX envelope_by_quote ON envelope (quoted, partner, message) WHERE quoted IS NOT NULL;
CREATE INDEX envelope_by_interchange ON envelope (partner, interchange, message);
CREATE INDEX envelope_by_answer ON envelope (answer, answer_number) WHERE answer IS NOT NULL;
CREATE INDEX envelope_in_trouble ON envelope (ack, message) WHERE ack <> 'awaited' AND ack <> 'accepted';

-- A transaction set.
CREATE TABLE document (
    message   INTEGER NOT NULL,
    position  INTEGER NOT NULL,
    envelope  INTEGER NOT NULL,
    direction TEXT NOT NULL,
    partner   TEXT NOT NULL,
    type      TEXT NOT NULL,
    number    TEXT,
    control   TEXT NOT NULL,
    PRIMARY KEY (message, position)
) STRICT, WITHOUT ROWID;
CREATE INDEX document_by_number ON document (number, message) WHERE number IS NOT NULL;

CREATE TABLE document_order (
    message  INTEGER NOT NULL,
    position INTEGER NOT NULL,
    number   TEXT NOT NULL,
    PRIMARY KEY (message, position, number)
) STRICT, WITHOUT ROWID;
CREATE INDEX document_order_by_number ON document_order (number, message, position);

-- What an acknowledgement says of one set, where that is not what it says of the others in the envelope.
CREATE TABLE set_answer (
    message  INTEGER NOT NULL,
    envelope INTEGER NOT NULL,
    control  TEXT NOT NULL,             -- without leading zeros
    ack      TEXT NOT NULL,
    reason   TEXT,
    PRIMARY KEY (message, envelope, control)
) STRICT, WITHOUT ROWID;

-- The ids of messages that have rows in those four tables, but are not stored yet or any more.
CREATE TABLE loose_documents (
    message INTEGER PRIMARY KEY,
    expires INTEGER NOT NULL
) STRICT;

-- The messages that are still to be read from the archive. A Transport leaves its documents to an Admin.
CREATE TABLE unindexed (
    message  INTEGER PRIMARY KEY,
    has_rows INTEGER NOT NULL
) STRICT;
INSERT INTO unindexed SELECT id, 0 FROM message
WHERE (edi IS NOT NULL OR (content_type = 'multipart/related' AND subject <> 'Certificate exchange')) AND state <> 'rejected'
AND EXISTS (SELECT 1 FROM archive WHERE archive.message = id) AND NOT EXISTS (SELECT 1 FROM held WHERE held.message = id);

-- Format 1 sent attachments whether or not the partner announced them. Where it did, they still go.
ALTER TABLE partner ADD COLUMN had_attachments INTEGER NOT NULL DEFAULT 0;
UPDATE partner SET had_attachments = 1 WHERE (ours, partner) IN (
    SELECT sender, receiver FROM message
    WHERE state IN ('sent', 'delivered') AND content_type = 'multipart/related' AND subject <> 'Certificate exchange'
);

-- A job's attempts and the waits after them, added up, for --retry-for. In milliseconds.
ALTER TABLE job ADD COLUMN tried_for INTEGER NOT NULL DEFAULT 0;
-- 1: the retry goes as soon as the partner answers again. 2: it has been brought forward.
ALTER TABLE job ADD COLUMN early INTEGER NOT NULL DEFAULT 0;
CREATE INDEX job_awaiting_answer ON job (kind, sender, receiver, due) WHERE early = 1;
-- For a send that waits on our SFTP server: its name there, and whether the partner has been given its last byte.
ALTER TABLE job ADD COLUMN listed_as TEXT;
ALTER TABLE job ADD COLUMN fetched INTEGER NOT NULL DEFAULT 0;
CREATE UNIQUE INDEX job_by_name ON job (sender, receiver, listed_as) WHERE listed_as IS NOT NULL;
-- `waited` now bounds how far ahead `due` may lie. Format 1 left it empty for the wait for an MDN.
UPDATE job SET waited = job.due - message.updated FROM message
WHERE message.id = job.message AND job.kind = 'wait' AND job.due > message.updated;

ALTER TABLE hold ADD COLUMN until INTEGER;
ALTER TABLE hold ADD COLUMN reason TEXT;

-- Posting our asynchronous MDN was given up, and the message's warning says so.
ALTER TABLE receipt ADD COLUMN given_up INTEGER NOT NULL DEFAULT 0;

-- Format 1 stored the settings of a send as option words. ledger/upgrade.rs converts them, from this message down.
CREATE TABLE unconverted (last_message INTEGER NOT NULL) STRICT;
INSERT INTO unconverted SELECT coalesce(max(id), 0) FROM message;
ALTER TABLE repeating_send RENAME COLUMN words TO settings; -- JSON: see model/settings/stored.rs
-- The sends of format 1 whose own credential is not yet tied to the site of their pair.
CREATE TABLE unbound_send (message INTEGER PRIMARY KEY) STRICT;
ALTER TABLE repeating_send ADD COLUMN is_unbound INTEGER NOT NULL DEFAULT 0;

-- How many outbox files each node has claimed, by a hash of the path. Only a shared ledger has rows: see ledger/claims.rs.
CREATE TABLE claim_count (
    slot   INTEGER NOT NULL,
    node   TEXT NOT NULL,
    claims INTEGER NOT NULL,
    PRIMARY KEY (slot, node)
) STRICT;

-- JSON: the partners that the user is confined to, or null.
ALTER TABLE web_user ADD COLUMN partners TEXT;
CREATE TABLE web_token (
    name       TEXT PRIMARY KEY,
    role       TEXT NOT NULL,
    partners   TEXT NOT NULL,           -- JSON, as for a user
    hash       TEXT NOT NULL UNIQUE,    -- SHA-256, in hex
    created    INTEGER NOT NULL,
    created_by TEXT NOT NULL,
    expires    INTEGER,
    last_used  INTEGER
) STRICT;

-- A user's second factor: the app's key, the time step of its last code, and the digests of the recovery codes as JSON.
ALTER TABLE web_user ADD COLUMN totp_seed TEXT;
ALTER TABLE web_user ADD COLUMN totp_step INTEGER;
ALTER TABLE web_user ADD COLUMN recovery_codes TEXT;
CREATE TABLE web_session (
    digest     TEXT PRIMARY KEY,        -- SHA-256 of the cookie, in hex
    account    TEXT NOT NULL,
    name       TEXT NOT NULL,
    sso_groups TEXT NOT NULL,           -- JSON: a list, or null for a local user
    basis      TEXT NOT NULL,
    began      INTEGER NOT NULL,
    expires    INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX web_session_by_account ON web_session (account, began);
CREATE INDEX web_session_by_end ON web_session (expires);
CREATE TABLE web_throttle (
    suspect      TEXT PRIMARY KEY,
    failures     INTEGER NOT NULL,
    last_failure INTEGER NOT NULL,
    expires      INTEGER NOT NULL,
    is_kept      INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX web_throttle_by_end ON web_throttle (expires);
CREATE INDEX web_throttle_by_weight ON web_throttle (is_kept, failures, last_failure);

-- Each saved change to a partner replaces earlier ones of the same names.
CREATE INDEX web_edit_by_pair ON web_edit (sender, receiver);

-- The received messages whose 997, 999 or CONTRL is still to be made. See ledger/replies.rs.
CREATE TABLE owed_reply (
    message  INTEGER PRIMARY KEY,
    sender   TEXT NOT NULL,
    receiver TEXT NOT NULL,
    since    INTEGER NOT NULL,
    terms    TEXT NOT NULL              -- JSON: the settings and findings when it came
) STRICT;
CREATE INDEX owed_reply_by_pair ON owed_reply (sender, receiver, message);
CREATE TABLE control_number (
    partner          TEXT NOT NULL,
    ours             TEXT NOT NULL,
    next_interchange INTEGER NOT NULL,
    next_group       INTEGER NOT NULL,
    PRIMARY KEY (partner, ours)
) STRICT, WITHOUT ROWID;

-- The latest time that the ledger believes: see store/trusted_time.rs.
CREATE TABLE clock (
    single       INTEGER PRIMARY KEY,   -- 1
    trusted      INTEGER NOT NULL,
    last_message INTEGER NOT NULL       -- the highest id then
) STRICT;
-- The clock was behind, so the messages from this id on came after `trusted`, whatever their dates say.
CREATE TABLE clock_setback (
    first_message INTEGER PRIMARY KEY,
    trusted       INTEGER NOT NULL
) STRICT;

-- When a send first got through.
ALTER TABLE message ADD COLUMN passed INTEGER;

-- What is yet to be counted and judged: see ledger/movements.rs.
CREATE TABLE movement (
    at        INTEGER NOT NULL,
    message   INTEGER NOT NULL,
    happening TEXT NOT NULL,            -- passed, failed, acknowledged
    envelope  INTEGER NOT NULL,
    PRIMARY KEY (at, message, happening, envelope)
) STRICT, WITHOUT ROWID;
-- The messages of format 1 are counted too. Those that are still to be indexed follow when they have been.
INSERT INTO movement SELECT CASE direction WHEN 'in' THEN created ELSE updated END, id,
    CASE WHEN state IN ('failed', 'unconfirmed') THEN 'failed' ELSE 'passed' END, 0 FROM message
WHERE (state IN ('sent', 'delivered', 'failed', 'unconfirmed') OR (state = 'received' AND checksum IS NOT NULL))
AND NOT EXISTS (SELECT 1 FROM unindexed WHERE unindexed.message = id) AND NOT EXISTS (SELECT 1 FROM held WHERE held.message = id);

-- See ledger/books.rs.
CREATE TABLE books (
    revision INTEGER NOT NULL,
    reported INTEGER
) STRICT;
INSERT INTO books VALUES (0, NULL);

-- The record of changes: see ledger/record.rs. The entries of format 1 get their chain at the start.
ALTER TABLE web_action RENAME TO record_entry;
DROP INDEX web_action_by_time;
ALTER TABLE record_entry ADD COLUMN kind TEXT NOT NULL DEFAULT 'change';
ALTER TABLE record_entry ADD COLUMN face TEXT NOT NULL DEFAULT 'api';
ALTER TABLE record_entry ADD COLUMN first_name TEXT;
ALTER TABLE record_entry ADD COLUMN second_name TEXT;
ALTER TABLE record_entry ADD COLUMN differences TEXT NOT NULL DEFAULT '[]';
ALTER TABLE record_entry ADD COLUMN chain TEXT;
ALTER TABLE record_entry ADD COLUMN link INTEGER NOT NULL DEFAULT 0;
ALTER TABLE record_entry ADD COLUMN previous TEXT NOT NULL DEFAULT '';
ALTER TABLE record_entry ADD COLUMN hash TEXT NOT NULL DEFAULT '';
UPDATE record_entry SET kind = 'login' WHERE action = 'log in';
CREATE UNIQUE INDEX record_entry_in_chain ON record_entry (chain, link);

-- The newest link of each chain. `owner` is the node that adds to it.
CREATE TABLE record_chain (
    name  TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    link  INTEGER NOT NULL,
    hash  TEXT NOT NULL
) STRICT;

-- What a node's configuration file gave when it was last read, without its secrets.
CREATE TABLE recorded_file (
    node    TEXT PRIMARY KEY,
    at      INTEGER NOT NULL,
    content TEXT NOT NULL               -- JSON: see registry/inventory.rs
) STRICT;

CREATE TABLE total (
    day              TEXT NOT NULL,     -- 2027-03-01, in the agent's time zone
    partner          TEXT NOT NULL,
    direction        TEXT NOT NULL,
    type             TEXT NOT NULL,
    node             TEXT NOT NULL,     -- empty, but for the rows that dbmigrate has brought
    documents        INTEGER NOT NULL,
    bytes            INTEGER NOT NULL,
    failures         INTEGER NOT NULL,
    acknowledged     INTEGER NOT NULL,
    rejected         INTEGER NOT NULL,
    ack_time         INTEGER NOT NULL,
    longest_ack_time INTEGER NOT NULL,
    PRIMARY KEY (day, partner, direction, type, node)
) STRICT, WITHOUT ROWID;

-- See ledger/expectations/.
CREATE TABLE expectation (
    name     TEXT PRIMARY KEY,
    serial   INTEGER NOT NULL,
    in_force TEXT NOT NULL,             -- JSON: see model/expectation.rs
    source   TEXT NOT NULL,             -- JSON: see model/provenance.rs
    is_saved INTEGER NOT NULL,          -- no file would give it again
    in_file  TEXT NOT NULL,             -- JSON, as in_force
    node     TEXT NOT NULL,
    added    INTEGER NOT NULL
) STRICT;
CREATE TABLE ended_expectation (serial INTEGER PRIMARY KEY) STRICT;
CREATE TABLE watch (
    expectation   INTEGER NOT NULL,     -- its serial
    partner       TEXT NOT NULL,
    since         INTEGER NOT NULL,
    last_document INTEGER,
    stage         TEXT NOT NULL,        -- waiting, warned, missed
    PRIMARY KEY (expectation, partner)
) STRICT, WITHOUT ROWID;
CREATE TABLE awaited_order (
    expectation  INTEGER NOT NULL,
    partner      TEXT NOT NULL,
    order_number TEXT NOT NULL,
    due          INTEGER,               -- none if its answer came first
    look         INTEGER,               -- when it is to be warned of or judged
    met          INTEGER,
    test         INTEGER NOT NULL,
    PRIMARY KEY (expectation, partner, order_number, test)
) STRICT, WITHOUT ROWID;
CREATE INDEX awaited_order_by_look ON awaited_order (look) WHERE look IS NOT NULL;
CREATE INDEX awaited_order_met ON awaited_order (met) WHERE met IS NOT NULL;
CREATE TABLE miss (
    expectation  INTEGER NOT NULL,
    partner      TEXT NOT NULL,
    order_number TEXT NOT NULL,
    due          INTEGER NOT NULL,
    cleared      INTEGER,
    test         INTEGER NOT NULL,
    PRIMARY KEY (expectation, partner, order_number, test, due)
) STRICT, WITHOUT ROWID;
CREATE INDEX miss_by_clearing ON miss (cleared);

-- The certificates that their CAs have revoked, or put on hold.
CREATE TABLE revocation (
    fingerprint TEXT NOT NULL PRIMARY KEY,
    is_final    INTEGER NOT NULL,
    record      TEXT NOT NULL           -- JSON: who revoked what, when and why
) STRICT, WITHOUT ROWID;

-- The keys and certificates of ACME. See ledger/acme.rs.
CREATE TABLE acme_account (
    directory   TEXT PRIMARY KEY,
    private_key TEXT NOT NULL
) STRICT;
CREATE TABLE acme_certificate (
    name        TEXT PRIMARY KEY,       -- the directory and the hosts
    revision    INTEGER NOT NULL,
    private_key TEXT,
    next_key    TEXT,
    record      TEXT NOT NULL,          -- JSON
    keep_until  INTEGER NOT NULL
) STRICT;

-- A change of our certificate for all partners of one name. Its key is in learned_key, for the partner *.
CREATE TABLE campaign (
    ours        TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    started     INTEGER NOT NULL,
    revision    INTEGER NOT NULL,
    record      TEXT NOT NULL,          -- JSON: see model/campaign.rs
    PRIMARY KEY (ours, fingerprint)
) STRICT;
CREATE TABLE campaign_partner (
    ours        TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    partner     TEXT NOT NULL,
    record      TEXT NOT NULL,          -- JSON
    PRIMARY KEY (ours, fingerprint, partner)
) STRICT;

-- What each refused request has made a node store, for --max-refused.
CREATE TABLE refusal (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    node    TEXT NOT NULL,
    message INTEGER NOT NULL,           -- 0 if it has none
    size    INTEGER NOT NULL,
    files   TEXT NOT NULL               -- JSON: paths, relative to the home where they are in it
) STRICT;
CREATE INDEX refusal_in_order ON refusal (node);
CREATE INDEX refusal_by_message ON refusal (message);

-- JSON: the fields of the error. See base/fault/fields.rs.
ALTER TABLE message ADD COLUMN problem TEXT;

-- Who has asked for it, if it is an operator's action.
ALTER TABLE attempt ADD COLUMN actor TEXT;
ALTER TABLE attempt ADD COLUMN problem TEXT; -- as in message

-- Invitations to the partners' portal. See ledger/invitations.rs.
CREATE TABLE invitation (
    uid             TEXT PRIMARY KEY,
    ours            TEXT NOT NULL,
    name            TEXT NOT NULL,
    state           TEXT NOT NULL,
    partner         TEXT,               -- the AS2 name, once it is approved
    created         INTEGER NOT NULL,
    created_by      TEXT NOT NULL,
    expires         INTEGER NOT NULL,   -- that of its last link
    passed_inbound  INTEGER,
    passed_outbound INTEGER,
    revision        INTEGER NOT NULL,
    progress        TEXT NOT NULL,      -- JSON
    UNIQUE (name, ours),
    UNIQUE (partner, ours)
) STRICT;
CREATE TABLE portal_link (
    hash       TEXT PRIMARY KEY,        -- SHA-256 of its secret, in hex
    invitation TEXT NOT NULL,
    expires    INTEGER NOT NULL
) STRICT;
CREATE INDEX portal_link_by_invitation ON portal_link (invitation);
CREATE TABLE portal_confirmation (
    ours        TEXT NOT NULL,
    fingerprint TEXT NOT NULL,          -- of our certificate, which the partner has installed
    partner     TEXT NOT NULL,
    confirmed   INTEGER NOT NULL,
    PRIMARY KEY (ours, fingerprint, partner)
) STRICT;

-- What we have put into a bucket that no message may own: see store/blobs/bucket.rs.
CREATE TABLE loose_object (
    url       TEXT NOT NULL,
    upload    TEXT NOT NULL,            -- the id of an upload in parts; empty for a blob
    node      TEXT NOT NULL,
    noted     INTEGER NOT NULL,
    is_doomed INTEGER NOT NULL,
    PRIMARY KEY (url, upload, node)
) STRICT;

-- Buckets and SFTP folders. See ledger/remote_turns.rs and places/delivery/remote/upload.rs.
ALTER TABLE delivery ADD COLUMN reserved_name TEXT;
CREATE INDEX delivery_by_reserved_name ON delivery (reserved_name) WHERE reserved_name IS NOT NULL;
CREATE TABLE remote_turn (
    name TEXT PRIMARY KEY,
    node TEXT NOT NULL,
    ends INTEGER NOT NULL
) STRICT;

-- See ledger/unremoved_files.rs.
CREATE TABLE unremoved_file (
    fingerprint TEXT PRIMARY KEY,
    seen        INTEGER NOT NULL
) STRICT;
CREATE INDEX unremoved_file_by_seen ON unremoved_file (seen);
