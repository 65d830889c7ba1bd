-- Format 2 in PostgreSQL. The script of this name in the folder above says what each change is for.

ALTER TABLE message ADD COLUMN replaced_by BIGINT;
UPDATE message SET replaced_by = (
    SELECT max(CAST(substr(detail, 12) AS BIGINT)) FROM attempt
    WHERE attempt.message = message.id AND outcome = 'resubmitted'
) WHERE id IN (SELECT message FROM attempt WHERE outcome = 'resubmitted');
CREATE INDEX message_by_replacement ON message (replaced_by) WHERE replaced_by IS NOT NULL;
CREATE INDEX message_not_through ON message (checksum) WHERE (error IS NOT NULL OR state = 'cancelled');
UPDATE message SET replaced_by = put_back.later FROM (
    SELECT earlier.id AS earlier, min(later.id) AS later FROM message AS later CROSS JOIN message AS earlier
    WHERE later.state IN ('sent', 'delivered') AND later.terms LIKE '%"from_outbox":true%'
    AND (earlier.error IS NOT NULL OR earlier.state = 'cancelled') AND earlier.checksum = later.checksum
    AND earlier.id < later.id AND earlier.state IN ('failed', 'unconfirmed', 'cancelled')
    AND earlier.sender = later.sender AND earlier.receiver = later.receiver AND earlier.filename = later.filename
    GROUP BY earlier.id
) AS put_back WHERE message.id = put_back.earlier AND replaced_by IS NULL;

ALTER TABLE message ADD COLUMN earlier_in_doubt BIGINT NOT NULL DEFAULT 0;
UPDATE message SET earlier_in_doubt = 1
WHERE state IN ('queued', 'sending', 'awaiting-receipt', 'unconfirmed') AND in_doubt = 1 AND attempts > 1;

ALTER TABLE archive ADD COLUMN checksum TEXT COLLATE "C";
ALTER TABLE delivery ADD COLUMN checksum TEXT COLLATE "C";

ALTER TABLE archive ADD COLUMN storage_key TEXT COLLATE "C";
ALTER TABLE node ADD COLUMN noticed_key TEXT COLLATE "C";
ALTER TABLE node ADD COLUMN is_locked_out BIGINT NOT NULL DEFAULT 0;
CREATE TABLE wrapped_key (
    id      TEXT COLLATE "C" NOT NULL,
    opener  TEXT COLLATE "C" NOT NULL,
    salt    BYTEA NOT NULL,
    wrapped BYTEA NOT NULL,
    PRIMARY KEY (id, opener)
);
CREATE TABLE storage (
    single      BIGINT PRIMARY KEY,
    current_key TEXT COLLATE "C",
    changed     BIGINT NOT NULL,
    source      TEXT COLLATE "C",
    asked       BIGINT NOT NULL,
    finished    BIGINT NOT NULL,
    left_over   BIGINT NOT NULL,
    has_residue BIGINT NOT NULL
);
INSERT INTO storage SELECT 1, NULL, 0, NULL, CASE WHEN EXISTS (
    SELECT 1 FROM message UNION ALL SELECT 1 FROM web_edit UNION ALL SELECT 1 FROM delivery UNION ALL SELECT 1 FROM repeating_send
) THEN 1 ELSE 0 END, 0, 0, 0;

ALTER TABLE receipt ADD COLUMN url TEXT COLLATE "C";
UPDATE receipt SET url = (SELECT max(url) FROM job WHERE job.message = receipt.message)
WHERE message IN (SELECT message FROM job WHERE url IS NOT NULL);

CREATE TABLE home (
    node TEXT COLLATE "C" PRIMARY KEY,
    path BYTEA NOT NULL
);

CREATE TABLE commit_count (commits BIGINT NOT NULL);
INSERT INTO commit_count VALUES (0);

ALTER TABLE acknowledgement ADD COLUMN quoted TEXT COLLATE "C";
ALTER TABLE acknowledgement ADD COLUMN interchange TEXT COLLATE "C";
ALTER TABLE acknowledgement ADD COLUMN sender_id TEXT COLLATE "C";
ALTER TABLE acknowledgement ADD COLUMN receiver_id TEXT COLLATE "C";
ALTER TABLE acknowledgement ADD COLUMN inner_sender_id TEXT COLLATE "C";
ALTER TABLE acknowledgement ADD COLUMN inner_receiver_id TEXT COLLATE "C";
UPDATE acknowledgement SET quoted = subject;
DROP INDEX acknowledgement_by_subject;
CREATE INDEX acknowledgement_by_quote ON acknowledgement (quoted, message);
CREATE INDEX acknowledgement_by_interchange ON acknowledgement (interchange, message) WHERE interchange IS NOT NULL;

CREATE TABLE envelope (
    message           BIGINT NOT NULL,
    position          BIGINT NOT NULL,
    partner           TEXT COLLATE "C" NOT NULL,
    quoted            TEXT COLLATE "C",
    interchange       TEXT COLLATE "C" NOT NULL,
    group_control     TEXT COLLATE "C",
    sender_id         TEXT COLLATE "C",
    receiver_id       TEXT COLLATE "C",
    inner_sender_id   TEXT COLLATE "C",
    inner_receiver_id TEXT COLLATE "C",
    test              BIGINT NOT NULL,
    ack               TEXT COLLATE "C",
    ack_reason        TEXT COLLATE "C",
    has_rejection     BIGINT NOT NULL DEFAULT 0,
    answer            BIGINT,
    answer_set        BIGINT,
    answer_number     BIGINT,
    PRIMARY KEY (message, position)
);
CREATE INDEX envelope_by_quote ON envelope (quoted, partner, message) WHERE quoted IS NOT NULL;
CREATE INDEX envelope_by_interchange ON envelope (partner, interchange, message);
CREATE INDEX envelope_by_answer ON envelope (answer, answer_number) WHERE answer IS NOT NULL;
CREATE INDEX envelope_in_trouble ON envelope (ack, message) WHERE ack <> 'awaited' AND ack <> 'accepted';

CREATE TABLE document (
    message   BIGINT NOT NULL,
    position  BIGINT NOT NULL,
    envelope  BIGINT NOT NULL,
    direction TEXT COLLATE "C" NOT NULL,
    partner   TEXT COLLATE "C" NOT NULL,
    type      TEXT COLLATE "C" NOT NULL,
    number    TEXT COLLATE "C",
    control   TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (message, position)
);
CREATE INDEX document_by_number ON document (number, message) WHERE number IS NOT NULL;

CREATE TABLE document_order (
    message  BIGINT NOT NULL,
    position BIGINT NOT NULL,
    number   TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (message, position, number)
);
CREATE INDEX document_order_by_number ON document_order (number, message, position);

CREATE TABLE set_answer (
    message  BIGINT NOT NULL,
    envelope BIGINT NOT NULL,
    control  TEXT COLLATE "C" NOT NULL,
    ack      TEXT COLLATE "C" NOT NULL,
    reason   TEXT COLLATE "C",
    PRIMARY KEY (message, envelope, control)
);

CREATE TABLE loose_documents (
    message BIGINT PRIMARY KEY,
    expires BIGINT NOT NULL
);

CREATE TABLE unindexed (
    message  BIGINT PRIMARY KEY,
    has_rows BIGINT NOT NULL
);
INSERT INTO unindexed SELECT id, 0 FROM message
WHERE (edi IS NOT NULL OR (content_type = 'multipart/related' AND subject <> 'Certificate exchange')) AND state <> 'rejected'
AND EXISTS (SELECT 1 FROM archive WHERE archive.message = id) AND NOT EXISTS (SELECT 1 FROM held WHERE held.message = id);

ALTER TABLE partner ADD COLUMN had_attachments BIGINT NOT NULL DEFAULT 0;
UPDATE partner SET had_attachments = 1 WHERE (ours, partner) IN (
    SELECT sender, receiver FROM message
    WHERE state IN ('sent', 'delivered') AND content_type = 'multipart/related' AND subject <> 'Certificate exchange'
);

ALTER TABLE job ADD COLUMN tried_for BIGINT NOT NULL DEFAULT 0;
ALTER TABLE job ADD COLUMN early BIGINT NOT NULL DEFAULT 0;
CREATE INDEX job_awaiting_answer ON job (kind, sender, receiver, due) WHERE early = 1;
-- For a send that waits on our SFTP server: its name there, and whether the partner has been given its last byte.
ALTER TABLE job ADD COLUMN listed_as TEXT;
ALTER TABLE job ADD COLUMN fetched BIGINT NOT NULL DEFAULT 0;
CREATE UNIQUE INDEX job_by_name ON job (sender, receiver, listed_as) WHERE listed_as IS NOT NULL;
UPDATE job SET waited = job.due - message.updated FROM message
WHERE message.id = job.message AND job.kind = 'wait' AND job.due > message.updated;

ALTER TABLE hold ADD COLUMN until BIGINT;
ALTER TABLE hold ADD COLUMN reason TEXT COLLATE "C";

ALTER TABLE receipt ADD COLUMN given_up BIGINT NOT NULL DEFAULT 0;

CREATE TABLE unconverted (last_message BIGINT NOT NULL);
INSERT INTO unconverted SELECT coalesce(max(id), 0) FROM message;
ALTER TABLE repeating_send RENAME COLUMN words TO settings;
CREATE TABLE unbound_send (message BIGINT PRIMARY KEY);
ALTER TABLE repeating_send ADD COLUMN is_unbound BIGINT NOT NULL DEFAULT 0;

CREATE TABLE claim_count (
    slot   BIGINT NOT NULL,
    node   TEXT COLLATE "C" NOT NULL,
    claims BIGINT NOT NULL,
    PRIMARY KEY (slot, node)
);

ALTER TABLE web_user ADD COLUMN partners TEXT COLLATE "C";
CREATE TABLE web_token (
    name       TEXT COLLATE "C" PRIMARY KEY,
    role       TEXT COLLATE "C" NOT NULL,
    partners   TEXT COLLATE "C" NOT NULL,
    hash       TEXT COLLATE "C" NOT NULL UNIQUE,
    created    BIGINT NOT NULL,
    created_by TEXT COLLATE "C" NOT NULL,
    expires    BIGINT,
    last_used  BIGINT
);

ALTER TABLE web_user ADD COLUMN totp_seed TEXT COLLATE "C";
ALTER TABLE web_user ADD COLUMN totp_step BIGINT;
ALTER TABLE web_user ADD COLUMN recovery_codes TEXT COLLATE "C";
CREATE TABLE web_session (
    digest     TEXT COLLATE "C" PRIMARY KEY,
    account    TEXT COLLATE "C" NOT NULL,
    name       TEXT COLLATE "C" NOT NULL,
    sso_groups TEXT COLLATE "C" NOT NULL,
    basis      TEXT COLLATE "C" NOT NULL,
    began      BIGINT NOT NULL,
    expires    BIGINT NOT NULL
);
CREATE INDEX web_session_by_account ON web_session (account, began);
CREATE INDEX web_session_by_end ON web_session (expires);
CREATE TABLE web_throttle (
    suspect      TEXT COLLATE "C" PRIMARY KEY,
    failures     BIGINT NOT NULL,
    last_failure BIGINT NOT NULL,
    expires      BIGINT NOT NULL,
    is_kept      BIGINT NOT NULL
);
CREATE INDEX web_throttle_by_end ON web_throttle (expires);
CREATE INDEX web_throttle_by_weight ON web_throttle (is_kept, failures, last_failure);

CREATE INDEX web_edit_by_pair ON web_edit (sender, receiver);

CREATE TABLE owed_reply (
    message  BIGINT PRIMARY KEY,
    sender   TEXT COLLATE "C" NOT NULL,
    receiver TEXT COLLATE "C" NOT NULL,
    since    BIGINT NOT NULL,
    terms    TEXT COLLATE "C" NOT NULL
);
CREATE INDEX owed_reply_by_pair ON owed_reply (sender, receiver, message);
CREATE TABLE control_number (
    partner          TEXT COLLATE "C" NOT NULL,
    ours             TEXT COLLATE "C" NOT NULL,
    next_interchange BIGINT NOT NULL,
    next_group       BIGINT NOT NULL,
    PRIMARY KEY (partner, ours)
);

CREATE TABLE clock (
    single       BIGINT PRIMARY KEY,
    trusted      BIGINT NOT NULL,
    last_message BIGINT NOT NULL
);
CREATE TABLE clock_setback (
    first_message BIGINT PRIMARY KEY,
    trusted       BIGINT NOT NULL
);

ALTER TABLE message ADD COLUMN passed BIGINT;

CREATE TABLE movement (
    at        BIGINT NOT NULL,
    message   BIGINT NOT NULL,
    happening TEXT COLLATE "C" NOT NULL,
    envelope  BIGINT NOT NULL,
    PRIMARY KEY (at, message, happening, envelope)
);
INSERT INTO movement SELECT CASE direction WHEN 'in' THEN created ELSE updated END, id,
    CASE WHEN state IN ('failed', 'unconfirmed') THEN 'failed' ELSE 'passed' END, 0 FROM message
WHERE (state IN ('sent', 'delivered', 'failed', 'unconfirmed') OR (state = 'received' AND checksum IS NOT NULL))
AND NOT EXISTS (SELECT 1 FROM unindexed WHERE unindexed.message = id) AND NOT EXISTS (SELECT 1 FROM held WHERE held.message = id);

CREATE TABLE books (
    revision BIGINT NOT NULL,
    reported BIGINT
);
INSERT INTO books VALUES (0, NULL);

ALTER TABLE web_action RENAME TO record_entry;
DROP INDEX web_action_by_time;
ALTER TABLE record_entry ADD COLUMN kind TEXT COLLATE "C" NOT NULL DEFAULT 'change';
ALTER TABLE record_entry ADD COLUMN face TEXT COLLATE "C" NOT NULL DEFAULT 'api';
ALTER TABLE record_entry ADD COLUMN first_name TEXT COLLATE "C";
ALTER TABLE record_entry ADD COLUMN second_name TEXT COLLATE "C";
ALTER TABLE record_entry ADD COLUMN differences TEXT COLLATE "C" NOT NULL DEFAULT '[]';
ALTER TABLE record_entry ADD COLUMN chain TEXT COLLATE "C";
ALTER TABLE record_entry ADD COLUMN link BIGINT NOT NULL DEFAULT 0;
ALTER TABLE record_entry ADD COLUMN previous TEXT COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE record_entry ADD COLUMN hash TEXT COLLATE "C" NOT NULL DEFAULT '';
UPDATE record_entry SET kind = 'login' WHERE action = 'log in';
CREATE UNIQUE INDEX record_entry_in_chain ON record_entry (chain, link);

CREATE TABLE record_chain (
    name  TEXT COLLATE "C" PRIMARY KEY,
    owner TEXT COLLATE "C" NOT NULL,
    link  BIGINT NOT NULL,
    hash  TEXT COLLATE "C" NOT NULL
);

CREATE TABLE recorded_file (
    node    TEXT COLLATE "C" PRIMARY KEY,
    at      BIGINT NOT NULL,
    content TEXT COLLATE "C" NOT NULL
);

CREATE TABLE total (
    day              TEXT COLLATE "C" NOT NULL,
    partner          TEXT COLLATE "C" NOT NULL,
    direction        TEXT COLLATE "C" NOT NULL,
    type             TEXT COLLATE "C" NOT NULL,
    node             TEXT COLLATE "C" NOT NULL,
    documents        BIGINT NOT NULL,
    bytes            BIGINT NOT NULL,
    failures         BIGINT NOT NULL,
    acknowledged     BIGINT NOT NULL,
    rejected         BIGINT NOT NULL,
    ack_time         BIGINT NOT NULL,
    longest_ack_time BIGINT NOT NULL,
    PRIMARY KEY (day, partner, direction, type, node)
);

CREATE TABLE expectation (
    name     TEXT COLLATE "C" PRIMARY KEY,
    serial   BIGINT NOT NULL,
    in_force TEXT COLLATE "C" NOT NULL,
    source   TEXT COLLATE "C" NOT NULL,
    is_saved BIGINT NOT NULL,
    in_file  TEXT COLLATE "C" NOT NULL,
    node     TEXT COLLATE "C" NOT NULL,
    added    BIGINT NOT NULL
);
CREATE TABLE ended_expectation (serial BIGINT PRIMARY KEY);
CREATE TABLE watch (
    expectation   BIGINT NOT NULL,
    partner       TEXT COLLATE "C" NOT NULL,
    since         BIGINT NOT NULL,
    last_document BIGINT,
    stage         TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (expectation, partner)
);
CREATE TABLE awaited_order (
    expectation  BIGINT NOT NULL,
    partner      TEXT COLLATE "C" NOT NULL,
    order_number TEXT COLLATE "C" NOT NULL,
    due          BIGINT,
    look         BIGINT,
    met          BIGINT,
    test         BIGINT NOT NULL,
    PRIMARY KEY (expectation, partner, order_number, test)
);
CREATE INDEX awaited_order_by_look ON awaited_order (look) WHERE look IS NOT NULL;
CREATE INDEX awaited_order_met ON awaited_order (met) WHERE met IS NOT NULL;
CREATE TABLE miss (
    expectation  BIGINT NOT NULL,
    partner      TEXT COLLATE "C" NOT NULL,
    order_number TEXT COLLATE "C" NOT NULL,
    due          BIGINT NOT NULL,
    cleared      BIGINT,
    test         BIGINT NOT NULL,
    PRIMARY KEY (expectation, partner, order_number, test, due)
);
CREATE INDEX miss_by_clearing ON miss (cleared);

CREATE TABLE revocation (
    fingerprint TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    is_final    BIGINT NOT NULL,
    record      TEXT COLLATE "C" NOT NULL
);

CREATE TABLE acme_account (
    directory   TEXT COLLATE "C" PRIMARY KEY,
    private_key TEXT COLLATE "C" NOT NULL
);
CREATE TABLE acme_certificate (
    name        TEXT COLLATE "C" PRIMARY KEY,
    revision    BIGINT NOT NULL,
    private_key TEXT COLLATE "C",
    next_key    TEXT COLLATE "C",
    record      TEXT COLLATE "C" NOT NULL,
    keep_until  BIGINT NOT NULL
);

CREATE TABLE campaign (
    ours        TEXT COLLATE "C" NOT NULL,
    fingerprint TEXT COLLATE "C" NOT NULL,
    started     BIGINT NOT NULL,
    revision    BIGINT NOT NULL,
    record      TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (ours, fingerprint)
);
CREATE TABLE campaign_partner (
    ours        TEXT COLLATE "C" NOT NULL,
    fingerprint TEXT COLLATE "C" NOT NULL,
    partner     TEXT COLLATE "C" NOT NULL,
    record      TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (ours, fingerprint, partner)
);

CREATE TABLE refusal (
    id      BIGINT GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY,
    node    TEXT COLLATE "C" NOT NULL,
    message BIGINT NOT NULL,
    size    BIGINT NOT NULL,
    files   TEXT COLLATE "C" NOT NULL
);
CREATE INDEX refusal_in_order ON refusal (node, id);
CREATE INDEX refusal_by_message ON refusal (message);

ALTER TABLE message ADD COLUMN problem TEXT COLLATE "C";

-- Who has asked for it, if it is an operator's action.
ALTER TABLE attempt ADD COLUMN actor TEXT COLLATE "C";
ALTER TABLE attempt ADD COLUMN problem TEXT COLLATE "C"; -- as in message

-- Invitations to the partners' portal. See ledger/invitations.rs.
CREATE TABLE invitation (
    uid             TEXT COLLATE "C" PRIMARY KEY,
    ours            TEXT COLLATE "C" NOT NULL,
    name            TEXT COLLATE "C" NOT NULL,
    state           TEXT COLLATE "C" NOT NULL,
    partner         TEXT COLLATE "C",
    created         BIGINT NOT NULL,
    created_by      TEXT COLLATE "C" NOT NULL,
    expires         BIGINT NOT NULL,
    passed_inbound  BIGINT,
    passed_outbound BIGINT,
    revision        BIGINT NOT NULL,
    progress        TEXT COLLATE "C" NOT NULL,
    UNIQUE (name, ours),
    UNIQUE (partner, ours)
);
CREATE TABLE portal_link (
    hash       TEXT COLLATE "C" PRIMARY KEY,
    invitation TEXT COLLATE "C" NOT NULL,
    expires    BIGINT NOT NULL
);
CREATE INDEX portal_link_by_invitation ON portal_link (invitation);
CREATE TABLE portal_confirmation (
    ours        TEXT COLLATE "C" NOT NULL,
    fingerprint TEXT COLLATE "C" NOT NULL,
    partner     TEXT COLLATE "C" NOT NULL,
    confirmed   BIGINT NOT NULL,
    PRIMARY KEY (ours, fingerprint, partner)
);

CREATE TABLE loose_object (
    url       TEXT COLLATE "C" NOT NULL,
    upload    TEXT COLLATE "C" NOT NULL,
    node      TEXT COLLATE "C" NOT NULL,
    noted     BIGINT NOT NULL,
    is_doomed BIGINT NOT NULL,
    PRIMARY KEY (url, upload, node)
);

-- Buckets and SFTP folders. See ledger/remote_turns.rs and places/delivery/remote/upload.rs.
ALTER TABLE delivery ADD COLUMN reserved_name TEXT COLLATE "C";
CREATE INDEX delivery_by_reserved_name ON delivery (reserved_name) WHERE reserved_name IS NOT NULL;
CREATE TABLE remote_turn (
    name TEXT COLLATE "C" PRIMARY KEY,
    node TEXT COLLATE "C" NOT NULL,
    ends BIGINT NOT NULL
);

CREATE TABLE unremoved_file (
    fingerprint TEXT COLLATE "C" PRIMARY KEY,
    seen        BIGINT NOT NULL
);
CREATE INDEX unremoved_file_by_seen ON unremoved_file (seen);
