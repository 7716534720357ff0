-- pg_dump --column-inserts of a database with a store of format 1. The people are made up.
SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

CREATE SCHEMA consent;

ALTER SCHEMA consent OWNER TO consentproxy;

ALTER SCHEMA public OWNER TO app;

CREATE FUNCTION consent.active_rows() RETURNS TABLE(subject_id text, purpose text, scope text)
    LANGUAGE sql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$SELECT subject_id, purpose, scope FROM consent.consents
 WHERE withdrawn_at IS NULL AND (expires_at IS NULL OR expires_at > statement_timestamp())$$;

ALTER FUNCTION consent.active_rows() OWNER TO consentproxy;

CREATE FUNCTION consent.append(batch json) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET "TimeZone" TO 'UTC'
    SET enable_seqscan TO 'off'
    AS $$
DECLARE
    e         consent.events;
    chained   consent.events[] := '{}';
    head_seq  bigint;
    head_hash bytea;
BEGIN
    IF batch IS NULL THEN
        RETURN;
    END IF;
    PERFORM FROM consent.turns WHERE name = 'append' FOR UPDATE;
    SELECT seq, hash INTO head_seq, head_hash FROM consent.events ORDER BY seq DESC LIMIT 1;
    FOR e IN SELECT * FROM json_populate_recordset(NULL::consent.events, batch) LOOP
        e.seq := coalesce(head_seq, 0) + 1;
        e.id := coalesce(e.id, gen_random_uuid());
        e.occurred_at := coalesce(e.occurred_at, statement_timestamp());
        e.salt := uuid_send(gen_random_uuid());
        e.digest := sha256(e.salt || convert_to(json_build_array(e.subject_id, e.db_user, e.application_name,
            e.client_addr, e.columns, e.statement, e.hint, e.source, e.terms_version)::text, 'UTF8'));
        e.hash := sha256(coalesce(head_hash, decode(repeat('00', 32), 'hex')) || e.digest || convert_to(json_build_array(
            e.seq, e.id, e.occurred_at, e.event, e.purpose, e.reason, e.policy_version, e.consent_id, e.scope,
            e.expires_at, e.consents, e.request_id, e.detail::text, e.redacted, e.redacted_digests)::text, 'UTF8'));
        head_seq := e.seq;
        head_hash := e.hash;
        chained := array_append(chained, e);
    END LOOP;
    INSERT INTO consent.events SELECT * FROM unnest(chained);
END
$$;

ALTER FUNCTION consent.append(batch json) OWNER TO consentproxy;

CREATE FUNCTION consent.last_event() RETURNS uuid
    LANGUAGE sql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$SELECT id FROM consent.events ORDER BY seq DESC LIMIT 1$$;

ALTER FUNCTION consent.last_event() OWNER TO consentproxy;

CREATE FUNCTION consent.refuse() RETURNS trigger
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
    RAISE restrict_violation USING MESSAGE = TG_ARGV[0];
END
$$;

ALTER FUNCTION consent.refuse() OWNER TO consentproxy;

CREATE FUNCTION consent.request_erasure(subject text, cause text) RETURNS uuid
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
    request uuid;
BEGIN
    PERFORM FROM consent.turns WHERE name = 'append' FOR UPDATE;
    SELECT request_id INTO request FROM consent.erasure_requests WHERE subject_id = subject AND status = 'open';
    IF NOT FOUND THEN
        request := gen_random_uuid();
        INSERT INTO consent.erasure_requests (request_id, subject_id, origin, requested_at, deadline)
        VALUES (request, subject, cause, statement_timestamp(), statement_timestamp() + interval '720 hours');
        PERFORM consent.append(json_build_array(json_build_object(
            'event', 'erasure_requested', 'subject_id', subject, 'request_id', request, 'reason', cause,
            'db_user', session_user, 'application_name', current_setting('application_name'))));
    END IF;
    RETURN request;
END
$$;

ALTER FUNCTION consent.request_erasure(subject text, cause text) OWNER TO consentproxy;

CREATE FUNCTION consent.withdraw(ids uuid[], open_erasure boolean) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
    batch   json;
    subject text; -- NULL unless a valid consent ends here
BEGIN
    PERFORM FROM consent.consents WHERE consent_id = ANY (ids) ORDER BY consent_id FOR UPDATE;
    WITH changed AS (
        UPDATE consent.consents SET withdrawn_at = statement_timestamp()
        WHERE consent_id = ANY (ids) AND withdrawn_at IS NULL RETURNING *)
    SELECT json_agg(json_build_object(
               'event', 'withdrawn', 'subject_id', subject_id, 'purpose', purpose, 'consent_id', consent_id, 'scope', scope,
               'db_user', session_user, 'application_name', current_setting('application_name'))),
           min(subject_id) FILTER (WHERE expires_at IS NULL OR expires_at > statement_timestamp())
    INTO batch, subject FROM changed;
    PERFORM consent.append(batch);
    IF open_erasure AND subject IS NOT NULL AND NOT EXISTS (SELECT FROM consent.active WHERE subject_id = subject) THEN
        PERFORM consent.request_erasure(subject, 'last_withdrawal');
    END IF;
END
$$;

ALTER FUNCTION consent.withdraw(ids uuid[], open_erasure boolean) OWNER TO consentproxy;

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE consent.consents (
    consent_id uuid NOT NULL,
    subject_id text COLLATE pg_catalog."C",
    purpose text NOT NULL COLLATE pg_catalog."C",
    scope text NOT NULL COLLATE pg_catalog."C",
    granted_at timestamp with time zone NOT NULL,
    withdrawn_at timestamp with time zone,
    expires_at timestamp with time zone,
    source text,
    terms_version text
)
WITH (autovacuum_vacuum_scale_factor='0.02', autovacuum_vacuum_insert_scale_factor='0.02');

ALTER TABLE consent.consents OWNER TO consentproxy;

CREATE VIEW consent.__consent_audit AS
 SELECT consents.consent_id,
    consents.subject_id,
    consents.purpose,
    consents.scope,
    consents.granted_at,
    consents.withdrawn_at,
    consents.expires_at,
    consents.source,
    consents.terms_version
   FROM consent.consents;

ALTER TABLE consent.__consent_audit OWNER TO consentproxy;

CREATE TABLE consent.events (
    seq bigint NOT NULL,
    id uuid NOT NULL,
    occurred_at timestamp with time zone NOT NULL,
    event text NOT NULL,
    purpose text,
    reason text,
    policy_version text,
    consent_id uuid,
    scope text,
    expires_at timestamp with time zone,
    consents uuid[],
    request_id uuid,
    detail json,
    redacted bigint[],
    redacted_digests bytea[],
    subject_id text COLLATE pg_catalog."C",
    db_user text,
    application_name text,
    client_addr text,
    columns text[],
    statement text,
    hint text,
    source text,
    terms_version text,
    salt bytea NOT NULL,
    digest bytea NOT NULL,
    hash bytea NOT NULL
);

ALTER TABLE consent.events OWNER TO consentproxy;

CREATE VIEW consent.__consent_events AS
 SELECT events.id,
    events.occurred_at,
    events.event,
    events.subject_id,
    events.purpose,
    events.reason,
    events.db_user,
    events.application_name,
    events.client_addr,
    events.columns,
    events.statement,
    events.policy_version,
    events.consent_id,
    events.seq,
    events.consents,
    events.request_id,
    events.detail
   FROM consent.events;

ALTER TABLE consent.__consent_events OWNER TO consentproxy;

CREATE VIEW consent.active AS
 SELECT consents.subject_id,
    consents.purpose,
    consents.scope
   FROM consent.consents
  WHERE ((consents.withdrawn_at IS NULL) AND ((consents.expires_at IS NULL) OR (consents.expires_at > statement_timestamp())));

ALTER TABLE consent.active OWNER TO consentproxy;

CREATE TABLE consent.erasure_requests (
    request_id uuid NOT NULL,
    subject_id text COLLATE pg_catalog."C",
    origin text NOT NULL,
    requested_at timestamp with time zone NOT NULL,
    deadline timestamp with time zone NOT NULL,
    status text DEFAULT 'open'::text NOT NULL,
    closed_at timestamp with time zone,
    ground text,
    note text,
    counts json,
    CONSTRAINT erasure_requests_status_check CHECK ((status = ANY (ARRAY['open'::text, 'completed'::text, 'exempt'::text])))
);

ALTER TABLE consent.erasure_requests OWNER TO consentproxy;

CREATE TABLE consent.known_names (
    relation regclass NOT NULL,
    column_number smallint NOT NULL,
    names text[] NOT NULL,
    saved_in xid DEFAULT (pg_current_xact_id())::xid NOT NULL
);

ALTER TABLE consent.known_names OWNER TO consentproxy;

CREATE TABLE consent.migrations (
    id integer NOT NULL,
    version_id bigint NOT NULL,
    is_applied boolean NOT NULL,
    tstamp timestamp without time zone DEFAULT now() NOT NULL
);

ALTER TABLE consent.migrations OWNER TO consentproxy;

ALTER TABLE consent.migrations ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME consent.migrations_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE consent.pruned_grants (
    consent_id uuid NOT NULL,
    purpose text NOT NULL,
    scope text NOT NULL,
    granted_at timestamp with time zone NOT NULL,
    withdrawn_at timestamp with time zone,
    expires_at timestamp with time zone,
    salt bytea,
    subject_digest bytea
);

ALTER TABLE consent.pruned_grants OWNER TO consentproxy;

CREATE TABLE consent.seen_entries (
    entry text NOT NULL COLLATE pg_catalog."C"
);

ALTER TABLE consent.seen_entries OWNER TO consentproxy;

CREATE TABLE consent.turns (
    name text NOT NULL
);

ALTER TABLE consent.turns OWNER TO consentproxy;

CREATE TABLE public.members (
    id integer NOT NULL,
    email text NOT NULL,
    name text
);

ALTER TABLE public.members OWNER TO app;

INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at, withdrawn_at, expires_at, source, terms_version) VALUES
	('01a299f1-9e6a-789a-a37b-97e7bcf19d11', 'ann@example.com', 'marketing', 'all_data', '2026-12-21 18:51:18.561601+00', NULL, NULL, 'signup-form', '2026-01'),
	('01a299f1-a842-7497-b025-ebafe641e4d6', 'zoë@example.com', 'marketing', 'contact_info', '2026-12-21 18:51:21.080434+00', NULL, '2999-01-01 00:00:00+00', NULL, NULL),
	('01a299f1-aaa3-7af7-822b-6703884dc996', 'bob@example.com', 'marketing', 'all_data', '2026-12-21 18:51:21.685919+00', '2026-12-21 18:51:22.074298+00', NULL, NULL, NULL),
	('01a299f1-aeb1-70ca-a637-70fda1e75245', 'eve@example.com', 'marketing', 'all_data', '2020-01-01 00:00:00+00', NULL, '2021-01-01 00:00:00+00', 'legacy-crm', NULL),
	('01a299f1-aeb1-70a9-968c-79159a96d798', 'eve@example.com', 'research', 'all_data', '2020-01-01 00:00:00+00', '2020-06-01 00:00:00+00', NULL, 'legacy-crm', NULL),
	('01a299f1-9f5d-76d8-8bfd-1d707c408905', NULL, 'marketing', 'all_data', '2026-12-21 18:51:18.811357+00', '2026-12-21 18:51:25.074502+00', NULL, NULL, NULL);

INSERT INTO consent.erasure_requests (request_id, subject_id, origin, requested_at, deadline, status, closed_at, ground, note, counts) VALUES
	('2fbb7cdb-1ce3-4fde-95e0-36ac3d38abb7', 'bob@example.com', 'last_withdrawal', '2026-12-21 18:51:22.074298+00', '2027-01-20 18:51:22.074298+00', 'open', NULL, NULL, NULL, NULL),
	('6a869cd9-c6b6-42a4-83bd-183f965508cd', NULL, 'manual', '2026-12-21 18:51:23.898388+00', '2027-01-20 18:51:23.898388+00', 'completed', '2026-12-21 18:51:25.129209+00', NULL, NULL, '[{"table":"members","rule":"anonymize","rows":1}]'),
	('5ed26093-979f-4c33-838d-1cf0c2ddec81', 'dan@example.com', 'manual', '2026-12-21 18:51:25.510716+00', '2027-01-20 18:51:25.510716+00', 'exempt', '2026-12-21 18:51:25.847151+00', 'legal_claims', 'case 7', NULL);

INSERT INTO consent.events (seq, id, occurred_at, event, purpose, reason, policy_version, consent_id, scope, expires_at, consents, request_id, detail, redacted, redacted_digests, subject_id, db_user, application_name, client_addr, columns, statement, hint, source, terms_version, salt, digest, hash) VALUES
	(4, 'ce9e477e-0e91-4b00-93e4-cf489a6ac6cd', '2026-12-21 18:51:21.080434+00', 'granted', 'marketing', NULL, NULL, '01a299f1-a842-7497-b025-ebafe641e4d6', 'contact_info', '2999-01-01 00:00:00+00', NULL, NULL, NULL, NULL, NULL, 'zoë@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\xfefeee720b7a4fce827dc3d0dd6bde26', '\xbbb9712a3e3603370e53684d5f4206574d8c9e7ce26a7951b7ca62873c15f0ae', '\xf67eaad7b19634bf672f452e8651c02652219d6aa1fd33fd0bced055140fe185'),
	(5, '42347ce7-3eee-454d-aa4b-403113abdc95', '2026-12-21 18:51:21.436983+00', 'pruned', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"events":3,"through_seq":3,"through_hash":"8090201b66dd40b3af92de476e469a422491bee0c341909f341da95781ef9b8c","grants_digest":"323e9fd06fc1bd9289e78f696d586ab203544ccb42a87bbf672e08daa110188e"}', NULL, NULL, NULL, 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\x15ce7f84cfed435cb5782aa1f37dc83c', '\x8559794a894e4723dbd7ee421fa104419128be526b4a51f4e05cdc759186c1d8', '\x6c1d2c19359b90914ed36f1803d542ad4511d03bcf45842935be3e4598ad55f3'),
	(6, 'c99d0542-9c5f-4e39-9bd5-80295d91122d', '2026-12-21 18:51:21.685919+00', 'granted', 'marketing', NULL, NULL, '01a299f1-aaa3-7af7-822b-6703884dc996', 'all_data', NULL, NULL, NULL, NULL, NULL, NULL, 'bob@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\xf8b291821b474b698e0c9341892a1983', '\xc7ea8263ea02d3cac4cfea6bc15c3f482f80f2b61004b50acdd060ec781df6f9', '\x11b88fe371c60c1e33a687b3882462f95c4d0a92204778edc2f76686f15356f8'),
	(7, '95a92d82-c428-448a-a50b-8b472c852fb0', '2026-12-21 18:51:22.074298+00', 'withdrawn', 'marketing', NULL, NULL, '01a299f1-aaa3-7af7-822b-6703884dc996', 'all_data', NULL, NULL, NULL, NULL, NULL, NULL, 'bob@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\x274f6c30d17f4ebaabbaa5a2b27eb058', '\x2d59122144a94bab1c083c3c85ee31f4cc4ea191a3ed4960cc14a1a6211ac23a', '\xf82b45468bc81a65051a20453358d6b9044ee5bbcf14eb75a6cb47a880276bd2'),
	(8, '6ed6a72f-f49a-4246-931b-b3246a200939', '2026-12-21 18:51:22.074298+00', 'erasure_requested', NULL, 'last_withdrawal', NULL, NULL, NULL, NULL, NULL, '2fbb7cdb-1ce3-4fde-95e0-36ac3d38abb7', NULL, NULL, NULL, 'bob@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\x43a3fdd4d8104c10a178198132dacc19', '\xd850c1418f77bfef9f703bfd9084888516c5a16fd21070e1e55ebf17c012a256', '\xc06d66538ce7160c0d46701e30064536c6d6a3390b0bfd80ac315d9f7deb62c4'),
	(9, '01a299f1-aeb1-70c8-9071-4ca6b956ae0e', '2020-01-01 00:00:00+00', 'granted', 'marketing', 'imported', NULL, '01a299f1-aeb1-70ca-a637-70fda1e75245', 'all_data', '2021-01-01 00:00:00+00', NULL, NULL, '{"imported_at" : "2026-12-21T18:51:22.508193+00:00"}', NULL, NULL, 'eve@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, 'legacy-crm', NULL, '\xb1caf74a864c448b8966f730ba26d044', '\xc871654c694c346a19bfcd3d02386974fdbcefb2ac52efcb1a08454cce0ae614', '\xbb3fc4db926801286f216c93799454ceadc555794f47802f224c606c7c36c664'),
	(10, '01a299f1-aeb1-70b8-8192-b2cd8899e1a1', '2020-01-01 00:00:00+00', 'granted', 'research', 'imported', NULL, '01a299f1-aeb1-70a9-968c-79159a96d798', 'all_data', NULL, NULL, NULL, '{"imported_at" : "2026-12-21T18:51:22.508193+00:00"}', NULL, NULL, 'eve@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, 'legacy-crm', NULL, '\xd1775267bed0412a9fa3b4c0f82e7179', '\x87508bf2fd690069dd7d4bc98969b5bc423f9f0830d324b9407677580d80a960', '\xc1281b763becc478b2f7f715fca175d2762e3718c9adf80ab1d8456f47c5d8d2'),
	(11, '952207bc-f8a9-4e36-a1dd-e11af8da111c', '2020-06-01 00:00:00+00', 'withdrawn', 'research', 'imported', NULL, '01a299f1-aeb1-70a9-968c-79159a96d798', 'all_data', NULL, NULL, NULL, '{"imported_at" : "2026-12-21T18:51:22.508193+00:00"}', NULL, NULL, 'eve@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\x8e9383a059aa40f2bf312431cfa1212a', '\x5f8bc79fe3c56ba0021755e87155851367e58523a95557d76b1c1f97c510bac6', '\x6a5ef7f4769ae9102b44cd7f8e3464654edc357edfe9fe60c7f75615ab9c5eb5'),
	(12, '01a299f1-afff-7110-aca0-e2fed87cc945', '2026-12-21 18:51:23.038833+00', 'accessed', 'marketing', NULL, '33965a44187c', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'app', NULL, '127.0.0.1:48212', '{members.email}', 'SELECT email FROM members', NULL, NULL, NULL, '\xaefe02dc4d4c4ad1814a299c8edfad18', '\xdf49a074b13435225265e4b57dd5323acf97fb7b83a32ecec08c71c64c292f25', '\x203e3edbf233726d2f79c9b7032fae2f37c6866b429d298b700c4d8afe35caa5'),
	(13, '01a299f1-b14a-7251-92c3-0df54eea6276', '2026-12-21 18:51:23.338557+00', 'accessed', 'marketing', NULL, '33965a44187c', NULL, NULL, NULL, '{01a299f1-9e6a-789a-a37b-97e7bcf19d11}', NULL, NULL, NULL, NULL, 'ann@example.com', 'app', NULL, '127.0.0.1:48212', '{members.email}', 'SELECT email FROM members WHERE id = ?', NULL, NULL, NULL, '\x0f267744278b4b82aa5214d7a7f259c0', '\x27f6e00ffbaa66eec11514633e5124f129a6b41cd07283e64e697f47e16e9a71', '\xd6d3d383d6c288d7968883bf99b55f4d61cc36add458fefdb940007ccadd9ba7'),
	(15, '01a299f1-b2ac-7768-99db-d192c2687859', '2026-12-21 18:51:23.6928+00', 'rejected', NULL, 'purpose_missing', '33965a44187c', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'app', NULL, '127.0.0.1:48218', '{members.email,members.full_name}', 'SELECT * FROM members WHERE email = ?', 'SET consent.purpose to one that applies and permits it: marketing, analytics, contractual, legal_obligation, vital_interests, public_task, research, security.', NULL, NULL, '\x2e8c78378c7c48d6a3a4ff95213bb362', '\x81d7966ddd2748b39dc46af38fd40cb47d16bc95882ccfb77d0272224177f1d5', '\x63ad5001d09f368ef49092e42790a1768ba16d7a658138571b88ff82379eb32b'),
	(14, '01a299f1-b283-7920-9ba7-64724a753db5', '2026-12-21 18:51:23.651914+00', 'rejected', 'research', 'consent_missing', '33965a44187c', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'app', NULL, '127.0.0.1:48212', '{members.email}', 'SELECT email FROM members', 'Once the person agrees, record it: consentproxy consent grant SUBJECT research --scope all_data|contact_info', NULL, NULL, '\xabff9297f9aa44d6ba0ac5b9f9c6807c', '\x524ee13b87ce108ff82881e0d189d7677c970fa7516365969db7d44f91afcdb8', '\x5b4741a99ee84a7f588e5e466f0250b9e1bc4d6cff9ee99cce647d4b0bb7c5c3'),
	(16, '2e3f3763-52b1-4a21-95dc-22c18b0337f8', '2026-12-21 18:51:23.898388+00', 'erasure_requested', NULL, 'manual', NULL, NULL, NULL, NULL, NULL, '6a869cd9-c6b6-42a4-83bd-183f965508cd', NULL, NULL, NULL, NULL, 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\x9e0f14e89a9449929e9e5a2271759687', '\xeaf7a8a4e00de3e3338583d00e54d8c3f1fe14b0e59ec98114a60de98d5eaa09', '\x952aa40fc0f0ba02cf4acb6d7dc80e01923e4db8859eaaa186b3e4cf1df0d832'),
	(17, '01fb0aa1-7d62-4aad-993d-9402f4734e2d', '2026-12-21 18:51:25.074502+00', 'withdrawn', 'marketing', NULL, NULL, '01a299f1-9f5d-76d8-8bfd-1d707c408905', 'all_data', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\xde02f80e26f84c10b8a011f82bbbc556', '\x7fd0d41d906237957ef0c6d39e6d52a23a7b6866489c5b1d4a6c9eaddddbd86d', '\x31b2546e9ee4251c17ab6c548d5b9e5ed6f6821c5d52b8c82a8f50dc212344e0'),
	(18, '5ba2ada3-708d-476d-94fe-27a61280aa39', '2026-12-21 18:51:25.129917+00', 'erased', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '6a869cd9-c6b6-42a4-83bd-183f965508cd', '{"counts" : [{"table":"members","rule":"anonymize","rows":1}]}', '{14,16,17}', '{"\\x9a1bf48e0ff6c090f3f000c38e3814cb7bc2d618f2ab8d734d41d3969811e84e","\\x84a0f599ecb907218bb454e51e848c407f46565a24f2dd43058726a14b903650","\\x3e83271f0b4f49f38079c82802474ef05bfd87706b8012c67b3f230dad5d4af1"}', NULL, 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '\x7a628ae69d694d1689a43e7a5279aba4', '\x653a60169d29385d4341be09f337703e1fd180daeec8fb713c3f8685461e285f', '\xf82abc40bc44767c335cfdfe78348b3407047ff3ca8a3027f986b7e1e74f16ff'),
	(19, '3923e38e-41c5-4a61-80e3-676c6bc96cb9', '2026-12-21 18:51:25.510716+00', 'erasure_requested', NULL, 'manual', NULL, NULL, NULL, NULL, NULL, '5ed26093-979f-4c33-838d-1cf0c2ddec81', NULL, NULL, NULL, 'dan@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\xfa2ee28d3a414e2182a663016bf73220', '\x30fc256a7cec8c4904613e694893eb60d4ba042212f0a01c6df888c8bda16032', '\x24e712be5c9f468d5a3970cdd58ad425bb07b524e76a588fdd757b4e248bf868'),
	(20, 'e671dc04-d502-4db5-80a3-18f7d00430dc', '2026-12-21 18:51:25.847151+00', 'erasure_exempted', NULL, 'legal_claims', NULL, NULL, NULL, NULL, NULL, '5ed26093-979f-4c33-838d-1cf0c2ddec81', NULL, NULL, NULL, 'dan@example.com', 'consentproxy', 'consentproxy', NULL, NULL, NULL, NULL, NULL, NULL, '\x57f9f908d9234d3583f2c7bc5e6b6357', '\x1075062e5efaead9c0a0bc4369433dcf9bf87d1c111ddcb105c07beacc4904ed', '\x8afec3da5c1bdc848698f80c48182f53021effe954c93a7c69a97f7743e38602');

INSERT INTO consent.known_names (relation, column_number, names, saved_in) VALUES
	('public.members', 0, '{"\"public\".\"members\""}', '734'),
	('public.members', 1, '{id}', '734'),
	('public.members', 2, '{email}', '734'),
	('public.members', 3, '{full_name,name}', '754');

INSERT INTO consent.migrations (id, version_id, is_applied, tstamp) VALUES
	(1, 0, true, '2026-12-21 18:51:17.259857'),
	(2, 1, true, '2026-12-21 18:51:17.283894');

INSERT INTO consent.pruned_grants (consent_id, purpose, scope, granted_at, withdrawn_at, expires_at, salt, subject_digest) VALUES
	('01a299f1-9e6a-789a-a37b-97e7bcf19d11', 'marketing', 'all_data', '2026-12-21 18:51:18.561601+00', NULL, NULL, '\x46ff0c39a30a431e99fd18858707146f', '\x1645bc248967dd353ec1f96eb633405ce0bae259f8337625084859afd6a7dd4b'),
	('01a299f1-9f5d-76d8-8bfd-1d707c408905', 'marketing', 'all_data', '2026-12-21 18:51:18.811357+00', NULL, NULL, NULL, '\xabf9d6f49f3665826e4a5710b52994631aa0a0593597e5c00a08a9ffc3ec9aaa');

INSERT INTO consent.seen_entries (entry) VALUES
	('column members.email'),
	('column members.full_name'),
	('table members');

INSERT INTO consent.turns (name) VALUES
	('append'),
	('rewrite');

INSERT INTO public.members (id, email, name) VALUES
	(1, 'ann@example.com', 'Ann'),
	(2, 'bob@example.com', 'Bob'),
	(4, 'dan@example.com', 'Dan'),
	(5, 'zoë@example.com', 'Zoë'),
	(6, 'eve@example.com', 'Eve'),
	(3, 'erased-c0e0ac4b33d9eb5ece555b0e@erased.invalid', NULL);

SELECT pg_catalog.setval('consent.migrations_id_seq', 2, true);

ALTER TABLE ONLY consent.consents
    ADD CONSTRAINT consents_pkey PRIMARY KEY (consent_id);

ALTER TABLE ONLY consent.erasure_requests
    ADD CONSTRAINT erasure_requests_pkey PRIMARY KEY (request_id);

ALTER TABLE ONLY consent.events
    ADD CONSTRAINT events_by_id UNIQUE (id);

ALTER TABLE ONLY consent.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (seq);

ALTER TABLE ONLY consent.known_names
    ADD CONSTRAINT known_names_pkey PRIMARY KEY (relation, column_number);

ALTER TABLE ONLY consent.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (id);

ALTER TABLE ONLY consent.pruned_grants
    ADD CONSTRAINT pruned_grants_pkey PRIMARY KEY (consent_id);

ALTER TABLE ONLY consent.seen_entries
    ADD CONSTRAINT seen_entries_pkey PRIMARY KEY (entry);

ALTER TABLE ONLY consent.turns
    ADD CONSTRAINT turns_pkey PRIMARY KEY (name);

ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_email_key UNIQUE (email);

ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_pkey PRIMARY KEY (id);

CREATE INDEX consents_by_subject ON consent.consents USING btree (subject_id);

CREATE INDEX consents_not_withdrawn ON consent.consents USING btree (purpose, subject_id, scope) INCLUDE (expires_at) WHERE (withdrawn_at IS NULL);

CREATE INDEX events_by_subject ON consent.events USING btree (subject_id) WHERE (subject_id IS NOT NULL);

CREATE INDEX events_by_time ON consent.events USING btree (occurred_at);

CREATE INDEX events_that_rewrite ON consent.events USING btree (seq) WHERE (event = ANY (ARRAY['erased'::text, 'pruned'::text]));

CREATE UNIQUE INDEX one_open_request ON consent.erasure_requests USING btree (subject_id) WHERE (status = 'open'::text);

CREATE INDEX requests_by_deadline ON consent.erasure_requests USING btree (deadline, request_id);

CREATE INDEX requests_by_subject ON consent.erasure_requests USING btree (subject_id);

CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON consent.events FOR EACH STATEMENT WHEN ((current_setting('consentproxy.rewriting'::text, true) IS DISTINCT FROM 'on'::text)) EXECUTE FUNCTION consent.refuse('the audit log is append-only');

CREATE TRIGGER withdrawal_is_final BEFORE UPDATE ON consent.consents FOR EACH ROW WHEN (((old.withdrawn_at IS NOT NULL) AND (new.withdrawn_at IS DISTINCT FROM old.withdrawn_at))) EXECUTE FUNCTION consent.refuse('a withdrawal is final');

GRANT USAGE ON SCHEMA consent TO dpo;
GRANT USAGE ON SCHEMA consent TO app;

REVOKE ALL ON FUNCTION consent.active_rows() FROM PUBLIC;
GRANT ALL ON FUNCTION consent.active_rows() TO app;

REVOKE ALL ON FUNCTION consent.append(batch json) FROM PUBLIC;

REVOKE ALL ON FUNCTION consent.last_event() FROM PUBLIC;
GRANT ALL ON FUNCTION consent.last_event() TO app;

REVOKE ALL ON FUNCTION consent.refuse() FROM PUBLIC;

REVOKE ALL ON FUNCTION consent.request_erasure(subject text, cause text) FROM PUBLIC;

REVOKE ALL ON FUNCTION consent.withdraw(ids uuid[], open_erasure boolean) FROM PUBLIC;

GRANT SELECT ON TABLE consent.consents TO dpo;

GRANT SELECT ON TABLE consent.__consent_audit TO dpo;

GRANT SELECT ON TABLE consent.events TO dpo;

GRANT SELECT ON TABLE consent.__consent_events TO dpo;

GRANT SELECT ON TABLE consent.active TO dpo;
GRANT SELECT ON TABLE consent.active TO app;

GRANT SELECT ON TABLE consent.erasure_requests TO dpo;

GRANT SELECT ON TABLE consent.known_names TO dpo;

GRANT SELECT ON TABLE consent.migrations TO dpo;

GRANT SELECT ON SEQUENCE consent.migrations_id_seq TO dpo;

GRANT SELECT ON TABLE consent.pruned_grants TO dpo;

GRANT SELECT ON TABLE consent.seen_entries TO dpo;

GRANT SELECT ON TABLE consent.turns TO dpo;

GRANT SELECT,UPDATE ON TABLE public.members TO consentproxy;
