-- A million documents of 200 partners over the last 28 days, as SQLite and PostgreSQL both read it.
-- Each of 40,000 rounds has five messages: six orders, their 997, and six each of 855, 856 and 810.
-- NOW stands for the time in milliseconds, and STAMP(x) and DAY(x) for a time's digits and its date.

CREATE TABLE filling AS
WITH RECURSIVE numbers(n) AS (SELECT CAST(0 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n < 199999)
SELECT n + 1 AS id, n / 5 AS round, 'P' || (n / 5 % 200) AS partner, NOW - (200000 - n) * 12096 AS at,
    CASE n % 5 WHEN 0 THEN 'in' ELSE 'out' END AS direction,
    CASE n % 5 WHEN 0 THEN '850' WHEN 1 THEN '997' WHEN 2 THEN '855' WHEN 3 THEN '856' ELSE '810' END AS type,
    CASE n % 5 WHEN 0 THEN 'PO' WHEN 1 THEN NULL WHEN 2 THEN 'PR' WHEN 3 THEN 'SH' ELSE 'IN' END AS code
FROM numbers;

INSERT INTO message (id, uid, direction, sender, receiver, message_id, message_key, state, created, updated, size, layers,
    attempts, in_doubt, files)
SELECT id, STAMP(at) || '000-' || (1000000000000000 + id), direction,
    CASE direction WHEN 'in' THEN partner ELSE 'RETAIL' END, CASE direction WHEN 'in' THEN 'RETAIL' ELSE partner END,
    '<' || id || '@fill.test>', id || '@fill.test', CASE direction WHEN 'in' THEN 'received' ELSE 'delivered' END,
    at, at, 4096, 'encrypted (aes256-cbc), signed (sha256)', 1, 0, '[]'
FROM filling ORDER BY id;

INSERT INTO envelope (message, position, partner, quoted, interchange, group_control, test, ack, answer, answer_set, answer_number)
SELECT id, 1, partner, code || ' group ' || round, '' || (100000000 + id), '' || round, 0,
    CASE WHEN type = '997' THEN NULL WHEN id % 5000 = 0 THEN 'rejected' ELSE 'accepted' END,
    CASE type WHEN '850' THEN id + 1 END, CASE type WHEN '850' THEN 1 END, CASE type WHEN '850' THEN 1 END
FROM filling ORDER BY id;

CREATE TABLE filling_sets AS
WITH RECURSIVE places(place) AS (SELECT 1 UNION ALL SELECT place + 1 FROM places WHERE place < 6)
SELECT id, place, direction, partner, type, code, at, round * 6 + place AS serial
FROM filling CROSS JOIN places WHERE type <> '997' OR place = 1;

INSERT INTO document (message, position, envelope, direction, partner, type, number, control)
SELECT id, place, 1, direction, partner, type, code || serial, '000' || place FROM filling_sets ORDER BY id, place;

INSERT INTO document_order (message, position, number)
SELECT id, place, 'PO' || serial FROM filling_sets WHERE type <> '997' ORDER BY id, place;

INSERT INTO total (day, partner, direction, type, node, documents, bytes, failures, acknowledged, rejected, ack_time, longest_ack_time)
SELECT DAY(at), partner, direction, type, '', count(*), count(*) * 700, 0, count(*), 0, count(*) * 12096, 12096
FROM filling_sets GROUP BY 1, 2, 3, 4;

DROP TABLE filling_sets;
DROP TABLE filling;
