-- The views are for users' own SQL, and must work in SQLite 3.40. Each begins at `ledger`, so that one meter's
-- rows cost the same among any number of meters; CROSS JOIN keeps that order.

CREATE VIEW counter_intervals AS
SELECT meter, channel AS counter, unit,
       strftime('%Y-%m-%dT%H:%M:%SZ', number * 900, 'unixepoch') AS start,
       strftime('%Y-%m-%dT%H:%M:%SZ', number * 900 + 900, 'unixepoch') AS "end",
       amount / 1e6 AS amount,
       CASE quality WHEN 0 THEN 'measured' WHEN 1 THEN 'estimated' WHEN 2 THEN 'partial' ELSE 'missing' END AS quality,
       number * 900 AS start_unix
FROM (
    SELECT meter, channel, unit, day * 96 + position AS number,
           json_extract(counts, '$[' || position || ']') * scale AS amount,
           CAST(ifnull(substr(qualities, position + 1, 1), 0) AS INTEGER) AS quality
    FROM ledger
    CROSS JOIN counter ON counter.ledger = ledger.id AND draft = 0
    CROSS JOIN counter_day ON counter_day.counter = counter.id
    CROSS JOIN day_position
    WHERE substr(qualities, position + 1, 1) IS NOT '-'
    UNION ALL
    SELECT meter, channel, unit, number, amount, quality
    FROM ledger
    CROSS JOIN counter ON counter.ledger = ledger.id AND draft = 0
    CROSS JOIN day_position
    CROSS JOIN open_quarter ON number = open_day * 96 + position AND open_quarter.counter = counter.id
);

DROP VIEW intervals;

-- ai, ae, ri and re are the active and reactive import and export. A quality of -1 stands for no quarter-hour.
CREATE VIEW intervals AS
WITH electrical AS NOT MATERIALIZED (
    SELECT ledger.id, meter, open_day, ai.id AS ai_id, ae.id AS ae_id, ri.id AS ri_id, re.id AS re_id
    FROM ledger
    LEFT JOIN counter AS ai ON ai.ledger = ledger.id AND ai.draft = 0 AND ai.channel = 'active_import_kwh'
    LEFT JOIN counter AS ae ON ae.ledger = ledger.id AND ae.draft = 0 AND ae.channel = 'active_export_kwh'
    LEFT JOIN counter AS ri ON ri.ledger = ledger.id AND ri.draft = 0 AND ri.channel = 'reactive_import_kvarh'
    LEFT JOIN counter AS re ON re.ledger = ledger.id AND re.draft = 0 AND re.channel = 'reactive_export_kvarh'
)
SELECT meter,
       strftime('%Y-%m-%dT%H:%M:%SZ', number * 900, 'unixepoch') AS start,
       strftime('%Y-%m-%dT%H:%M:%SZ', number * 900 + 900, 'unixepoch') AS "end",
       ai_amount / 1e6 AS active_import_kwh,
       ae_amount / 1e6 AS active_export_kwh,
       ri_amount / 1e6 AS reactive_import_kvarh,
       re_amount / 1e6 AS reactive_export_kvarh,
       CASE
           WHEN coalesce(ai_amount, ae_amount, ri_amount, re_amount) IS NULL THEN 'missing'
           ELSE CASE worst WHEN 0 THEN 'measured' WHEN 1 THEN 'estimated' ELSE 'partial' END
       END AS quality,
       number * 900 AS start_unix
FROM (
    SELECT meter, any_day.day * 96 + position AS number,
           json_extract(ai.counts, '$[' || position || ']') * ai.scale AS ai_amount,
           json_extract(ae.counts, '$[' || position || ']') * ae.scale AS ae_amount,
           json_extract(ri.counts, '$[' || position || ']') * ri.scale AS ri_amount,
           json_extract(re.counts, '$[' || position || ']') * re.scale AS re_amount,
           max(
               iif(ai.id IS NULL, -1, instr('0123', ifnull(substr(ai.qualities, position + 1, 1), '0')) - 1),
               iif(ae.id IS NULL, -1, instr('0123', ifnull(substr(ae.qualities, position + 1, 1), '0')) - 1),
               iif(ri.id IS NULL, -1, instr('0123', ifnull(substr(ri.qualities, position + 1, 1), '0')) - 1),
               iif(re.id IS NULL, -1, instr('0123', ifnull(substr(re.qualities, position + 1, 1), '0')) - 1)
           ) AS worst
    FROM electrical
    CROSS JOIN counter_day AS any_day ON any_day.counter IN (ai_id, ae_id, ri_id, re_id)
    LEFT JOIN counter_day AS ai ON ai.counter = ai_id AND ai.day = any_day.day
    LEFT JOIN counter_day AS ae ON ae.counter = ae_id AND ae.day = any_day.day
    LEFT JOIN counter_day AS ri ON ri.counter = ri_id AND ri.day = any_day.day
    LEFT JOIN counter_day AS re ON re.counter = re_id AND re.day = any_day.day
    CROSS JOIN day_position
    WHERE any_day.id = coalesce(ai.id, ae.id, ri.id, re.id)
    UNION ALL
    SELECT meter, open_day * 96 + position, ai.amount, ae.amount, ri.amount, re.amount,
           max(ifnull(ai.quality, -1), ifnull(ae.quality, -1), ifnull(ri.quality, -1), ifnull(re.quality, -1))
    FROM electrical
    CROSS JOIN day_position
    LEFT JOIN open_quarter AS ai ON ai.number = open_day * 96 + position AND ai.counter = ai_id
    LEFT JOIN open_quarter AS ae ON ae.number = open_day * 96 + position AND ae.counter = ae_id
    LEFT JOIN open_quarter AS ri ON ri.number = open_day * 96 + position AND ri.counter = ri_id
    LEFT JOIN open_quarter AS re ON re.number = open_day * 96 + position AND re.counter = re_id
    WHERE open_day IS NOT NULL
)
WHERE worst >= 0;
