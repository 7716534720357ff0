-- +goose Up
-- A proxy's events wait here, durably, while another transaction keeps the turn to append.
CREATE TABLE consent.spool (
    place            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id               uuid NOT NULL UNIQUE,
    occurred_at      timestamptz NOT NULL,
    event            text NOT NULL,
    purpose          text,
    reason           text,
    policy_version   text,
    consents         uuid[],
    detail           json,
    subject_id       text COLLATE "C",
    db_user          text,
    application_name text,
    client_addr      text,
    columns          text[],
    statement        text,
    hint             text
) WITH (vacuum_truncate = off); -- truncating takes a lock that a denial would wait for

-- Moves the oldest events of the spool into the log, if the turn to append is free, and returns whether none is left.
-- NULL means that the turn is taken, and as an argument that there is no limit.
-- +goose StatementBegin
CREATE FUNCTION consent.chain_spool(most integer) RETURNS boolean LANGUAGE plpgsql
    SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
DECLARE
    batch json;
BEGIN
    IF NOT EXISTS (SELECT FROM consent.spool) THEN
        RETURN true;
    END IF;
    PERFORM FROM consent.turns WHERE name = 'append' FOR UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;
    WITH moved AS (
        DELETE FROM consent.spool WHERE place = ANY (ARRAY(SELECT place FROM consent.spool ORDER BY place LIMIT most)) RETURNING *)
    SELECT json_agg(moved ORDER BY place) INTO batch FROM moved
    WHERE NOT EXISTS (SELECT FROM consent.events e WHERE e.id = moved.id OFFSET 0);
    PERFORM consent.append(batch);
    RETURN NOT EXISTS (SELECT FROM consent.spool);
END
$$;
-- +goose StatementEnd

-- How many places before it, in the same commit, stands an event with the same subject and text, client_addr aside.
-- Only that one's words are indexed. The chain does not cover this column.
ALTER TABLE consent.events ADD repeats smallint;
CREATE INDEX events_by_original ON consent.events ((seq - repeats)) WHERE repeats IS NOT NULL;

-- By these an erasure finds text that may name a person; words.go repeats and explains the expressions. They call no
-- function of ours, since proxies would take reading the table for running it. array_to_string is not immutable.
-- A short pending list bounds both a search and the pause of the writer that merges it.
CREATE INDEX events_by_word ON consent.events USING gin ((
    regexp_split_to_array(regexp_replace(replace(replace(lower((
        coalesce(client_addr, '') || ' ' || coalesce(CASE WHEN repeats IS NULL THEN
            coalesce(db_user, '') || ' ' || coalesce(application_name, '') || ' ' || coalesce(statement, '') || ' ' ||
            coalesce(hint, '') || ' ' || coalesce(source, '') || ' ' || coalesce(terms_version, '') || ' ' ||
            coalesce(array_to_tsvector(array_remove(array_remove(columns, NULL), ''))::text, '') END, '')
    ) COLLATE "C"), ':', ' :'), '$', ' $'), '[^\x01-\x7f]+', ' 0: ', 'g'), '[^a-z0-9:$]+')::varchar(32)[]::text[]))
    WITH (gin_pending_list_limit = 512);
CREATE INDEX consents_by_word ON consent.consents USING gin ((
    regexp_split_to_array(regexp_replace(replace(replace(lower((
        coalesce(source, '') || ' ' || coalesce(terms_version, '')
    ) COLLATE "C"), ':', ' :'), '$', ' $'), '[^\x01-\x7f]+', ' 0: ', 'g'), '[^a-z0-9:$]+')::varchar(32)[]::text[]))
    WITH (gin_pending_list_limit = 512) WHERE source IS NOT NULL OR terms_version IS NOT NULL;
-- Statistics would keep words that an erasure has removed.
ALTER INDEX consent.events_by_word ALTER 1 SET STATISTICS 0;
ALTER INDEX consent.consents_by_word ALTER 1 SET STATISTICS 0;

CREATE INDEX events_by_consent ON consent.events (consent_id) WHERE consent_id IS NOT NULL;
CREATE INDEX events_by_folded_subject ON consent.events (lower(btrim(subject_id COLLATE "default")))
    WHERE subject_id <> lower(btrim(subject_id COLLATE "default"));
CREATE INDEX requests_with_note ON consent.erasure_requests (request_id) WHERE note IS NOT NULL;

-- Take back whatever ALTER DEFAULT PRIVILEGES handed out on this migration's objects.
-- +goose StatementBegin
DO $$
DECLARE
    object  text;
    grantee text;
BEGIN
    FOR object, grantee IN
        SELECT o.name, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
        FROM (SELECT 'TABLE ' || oid::regclass, relacl, relowner FROM pg_class
              WHERE relnamespace = 'consent'::regnamespace AND relname IN ('spool', 'spool_place_seq')
              UNION ALL
              SELECT 'FUNCTION ' || oid::regprocedure, coalesce(proacl, acldefault('f', proowner)), proowner FROM pg_proc
              WHERE pronamespace = 'consent'::regnamespace AND proname = 'chain_spool'
             ) o (name, acl, owner),
             aclexplode(o.acl) a
        WHERE a.grantee <> o.owner
    LOOP
        EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', object, grantee);
    END LOOP;
END
$$;
-- +goose StatementEnd
