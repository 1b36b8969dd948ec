--
-- PostgreSQL database dump
--


-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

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

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: _sqlx_migrations; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public._sqlx_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT now() NOT NULL,
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);


--
-- Name: audit; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.audit (
    version bigint NOT NULL,
    at bigint NOT NULL,
    tenant_id text,
    schema_code text NOT NULL,
    record_code text NOT NULL,
    action text NOT NULL,
    before_json text,
    after_json text,
    actor_user_id text NOT NULL,
    actor_directory text,
    actor_roles text NOT NULL,
    hash text NOT NULL,
    topic text
);


--
-- Name: denials; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.denials (
    id text NOT NULL,
    at bigint NOT NULL,
    request_id text NOT NULL,
    tenant_id text,
    user_id text NOT NULL,
    directory text NOT NULL,
    route text NOT NULL,
    method text NOT NULL,
    path text NOT NULL,
    code text NOT NULL,
    detail text NOT NULL,
    reason text NOT NULL,
    enforced bigint DEFAULT 1 NOT NULL
);


--
-- Name: ended_logins; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.ended_logins (
    logout bigint NOT NULL,
    id_hash text NOT NULL,
    at bigint NOT NULL
);


--
-- Name: history; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.history (
    version bigint NOT NULL,
    ordinal bigint NOT NULL,
    at bigint NOT NULL,
    kind text NOT NULL,
    record_key text NOT NULL,
    before_json text,
    after_json text
);


--
-- Name: log_head; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.log_head (
    id integer NOT NULL,
    version bigint NOT NULL,
    at bigint NOT NULL,
    audit_hash text NOT NULL,
    logouts bigint DEFAULT 0 NOT NULL,
    CONSTRAINT log_head_id_check CHECK ((id = 1))
);


--
-- Name: logins; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.logins (
    id_hash text NOT NULL,
    user_key text NOT NULL,
    entra_session text,
    logout_hint text,
    refresh_token text,
    created_at bigint NOT NULL,
    ends_at bigint NOT NULL,
    last_seen_at bigint NOT NULL,
    refresh_at bigint NOT NULL,
    vouched_until bigint NOT NULL,
    leased_until bigint NOT NULL
);


--
-- Name: newest_tokens; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.newest_tokens (
    user_key text NOT NULL,
    issued_at bigint NOT NULL
);


--
-- Name: pruning; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.pruning (
    id integer NOT NULL,
    due_at bigint NOT NULL,
    CONSTRAINT pruning_id_check CHECK ((id = 1))
);


--
-- Name: records; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.records (
    kind text NOT NULL,
    record_key text NOT NULL,
    body text NOT NULL
);


--
-- Name: webhook; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.webhook (
    id integer NOT NULL,
    delivered_version bigint NOT NULL,
    attempts bigint NOT NULL,
    due_at bigint NOT NULL,
    CONSTRAINT webhook_id_check CHECK ((id = 1))
);


--
-- Data for Name: _sqlx_migrations; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public._sqlx_migrations (version, description, installed_on, success, checksum, execution_time) FROM stdin;
1	policy and audit	2026-12-21 05:58:05.818945+00	t	\\x3e0407cae07df7cc02d9cec214b36aa046241390b491d588007c7742c49539730d6541ced07702a002556c337af24cb8	11950705
2	logins	2026-12-21 05:58:05.832163+00	t	\\x5b7429c4a34faf07713349006827986542ec9720d627cb126ec90cc461461e50c0d947689cf1f95a420c1a7652e99038	5032652
3	governance	2026-12-21 05:58:05.837635+00	t	\\x141a9f082b231e08037b849db7c7d39e5055cbc38cbad758ed118d2000324e3defc1e0d2fec193c73bd8cea7a3b9c93b	2427719
4	operations	2026-12-21 05:58:05.840448+00	t	\\xd1889a01a455d459ba6701bb6d730f568b3d3f2693483a4b4b34cc85e212b769a82cfdb5ba13beafe0c15f4614e1ddaf	1859912
\.


--
-- Data for Name: audit; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.audit (version, at, tenant_id, schema_code, record_code, action, before_json, after_json, actor_user_id, actor_directory, actor_roles, hash, topic) FROM stdin;
1	1797832684727	acme	Tenant	acme	CREATE	\N	{"id":"acme","name":"Acme"}	system:policy-file	\N		8d03e1abfbfb7fda42006bd4701507a94bc9928ed14b02f31f482bccf609f039	\N
2	1797832684727	ke.bomet	Tenant	ke.bomet	CREATE	\N	{"id":"ke.bomet","name":"ke.bomet"}	system:policy-file	\N		982d78f01e17f497ae5b09265c7a2e1d6f2e324703aeb9bbcee7ebd95bc62841	\N
3	1797832684727	\N	Function	VIEW_CASES	CREATE	\N	{"id":"VIEW_CASES","name":"View cases","dashboard":false}	system:policy-file	\N		33509ecd7ef002ee69b6de99e0826aab93c8b85462701b65426c8adb57c4a1b7	\N
4	1797832684727	\N	Function	EDIT_CASES	CREATE	\N	{"id":"EDIT_CASES","name":"EDIT_CASES","dashboard":false}	system:policy-file	\N		387ffd43111f825b536cc1aeba9978ef79e70c1056df62e02bc1eaab13fe8667	\N
5	1797832684727	\N	Function	ASSIGN	CREATE	\N	{"id":"ASSIGN","name":"ASSIGN","dashboard":false}	system:policy-file	\N		6b3bf5c988159d5681dc3446d9a64ac2a4a7224e1664c39bfa1b3db27fc24948	\N
6	1797832684727	\N	Function	CLOSE	CREATE	\N	{"id":"CLOSE","name":"CLOSE","dashboard":false}	system:policy-file	\N		b0918e6a9ff5e668f2a7d5f49444584fe0bc89b49453cbd051e8657ac215a96b	\N
7	1797832684727	\N	Function	VIEW_DASHBOARD	CREATE	\N	{"id":"VIEW_DASHBOARD","name":"VIEW_DASHBOARD","dashboard":true}	system:policy-file	\N		4abb70adc1d7c8458fce26347169d85d283deb6b1bb76c630fcd19c838295795	\N
8	1797832684727	acme	Dimension	region	CREATE	\N	{"id":"region","name":"Region","tenantId":"acme","values":["APAC","EMEA","NA","São Paulo"]}	system:policy-file	\N		9f69b9220515206935a95b6c2a9b386e19fc7f0b2da410cf3954b76c19d9060f	\N
9	1797832684727	\N	Dimension	product	CREATE	\N	{"id":"product","name":"product","tenantId":null}	system:policy-file	\N		94076a4eb3c2d89a98231c175e4c7e10a69ceb3de8e25a9307ec5b9137c0f66f	\N
10	1797832684727	\N	Dimension	locality	CREATE	\N	{"id":"locality","name":"locality","tenantId":null}	system:policy-file	\N		c082348ea78d1a08ce24c247d5e14d43f1801ce045c80ed98e238f0386c91b70	\N
11	1797832684727	acme	Kpi	orders	CREATE	\N	{"id":"orders","name":"Orders","tenantId":"acme","dimensions":["region"],"level":null}	system:policy-file	\N		46f4a5365f33a6df93b04eebc66311edb768ebd21d9be326595c9a58b17a2229	\N
12	1797832684727	acme	Kpi	revenue	CREATE	\N	{"id":"revenue","name":"revenue","tenantId":"acme","dimensions":["product","region"],"level":"operational"}	system:policy-file	\N		f4b27f0299a09bccfeac8f711e0cc44ba4ed7812cac3bb511eae577a6df6e5b0	\N
13	1797832684727	\N	Kpi	cases	CREATE	\N	{"id":"cases","name":"cases","tenantId":null,"dimensions":["locality"],"level":null}	system:policy-file	\N		e3def7a660f84cee0e94799465f5125007fbf5fae2d1f914a32041ac9cb8414b	\N
14	1797832684727	\N	Kpi	case-operations	CREATE	\N	{"id":"case-operations","name":"case-operations","tenantId":null,"dimensions":[],"level":"operational"}	system:policy-file	\N		8b14b2afd9f987e1f82f0f10bb6a945796b3b10288768a956fdd9583e000d8f4	\N
15	1797832684727	\N	Kpi	case-analytics	CREATE	\N	{"id":"case-analytics","name":"case-analytics","tenantId":null,"dimensions":[],"level":"executive"}	system:policy-file	\N		ac7c8ec807ae2efa07337db9b27fae789a34d165f7875e0aacec8e22371bcccd	\N
16	1797832684727	\N	User	00000000-0000-4000-8000-000000000001	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001","kind":"member","name":"Demo Leaver","email":"leaver@acme.example","username":null,"active":false,"attributes":{"department":"Sales"},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null}	system:policy-file	\N		8947a45557175b2a619142f0a498cc6a8421fdb5c74f00d0e770ad115687bfe4	\N
17	1797832684727	\N	User	00000000-0000-4000-8000-000000000002	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","kind":"member","name":null,"email":null,"username":null,"active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null}	system:policy-file	\N		a70403d43fb3caf99a309968fede9d9232191eb948410c88ae4b12c9dbac55f8	\N
18	1797832684727	\N	Group	finance	CREATE	\N	{"id":"finance","name":"Finance","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"8afa7730-022d-4e0b-b601-5c71df8ba888"}}	system:policy-file	\N		7e49ef9f3b35a15bcd44a549f0aa8c8a3a0f7e75ba0554649359ffdf6d230573	\N
19	1797832684727	acme	Group	sales-na	CREATE	\N	{"id":"sales-na","name":"sales-na","tenantId":"acme","entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"beba89ff-7bef-4b1f-998e-2b362f191fa5"}}	system:policy-file	\N		b77fd7a34773d6d8a8558182179fe1f630db315b7a95217643226042b5b516b1	\N
20	1797832684727	\N	Group	owners	CREATE	\N	{"id":"owners","name":"owners","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"1c186614-8123-4651-8c3c-1b57c625c97f"}}	system:policy-file	\N		b79d163c7bd23b8579de29eaee50eeb08aba9f8312c8f3f8c98eda90c4d949a9	\N
21	1797832684727	\N	Group	case-managers	CREATE	\N	{"id":"case-managers","name":"case-managers","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"d98f5d19-1dce-463f-9e2b-a9cf55941885"}}	system:policy-file	\N		010a220a7ba5a1034530d02b4e9ec694a749c7cd6a02dd3ae8b7e7a2257a3fc8	\N
22	1797832684727	acme	Group	project	CREATE	\N	{"id":"project","name":"project","tenantId":"acme","entra":null,"owner":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002"}	system:policy-file	\N		e36a5a7010310d356645091d874dfc62d0cb252e0a25a6856b1bcc0e096bc995	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002
23	1797832684727	acme	Membership	project:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001	CREATE	\N	{"group":"project","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001"}	system:policy-file	\N		58bd097c141132fc72789447fca3dfd75916540258f3ad63d9414d1e7be8e888	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002
24	1797832684727	acme	Role	VIEWER	CREATE	\N	{"id":"VIEWER","name":"Viewer","tenantId":"acme","permissions":["read:*"],"adminPermissions":[],"kpis":{"*":"FULL"},"functions":{"VIEW_DASHBOARD":"yes"},"contains":["finance"]}	system:policy-file	\N		afb69e1e3c235468adc1586d472c818099d483354d08441f74ba2e2c9da2401a	\N
25	1797832684727	\N	Role	MANAGER	CREATE	\N	{"id":"MANAGER","name":"MANAGER","tenantId":null,"permissions":["read:report"],"adminPermissions":[],"kpis":{"*":"RESTRICTED"},"functions":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"contains":[]}	system:policy-file	\N		a2c31e2cfd5301b7231b648c0d8dc0c299f40b254aa88e19e212a4102f0f6293	\N
26	1797832684727	\N	Role	KPI_OWNER	CREATE	\N	{"id":"KPI_OWNER","name":"KPI_OWNER","tenantId":null,"permissions":[],"adminPermissions":[],"kpis":{"*":"OWNER"},"functions":{"VIEW_DASHBOARD":"yes"},"contains":[]}	system:policy-file	\N		b7cd307030a20c3003ac0741da584072f9a50b235019c09ed22bce0067fc0b87	\N
27	1797832684727	\N	Role	CASE_MANAGER	CREATE	\N	{"id":"CASE_MANAGER","name":"CASE_MANAGER","tenantId":null,"permissions":[],"adminPermissions":[],"kpis":{"cases":"RESTRICTED"},"functions":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"contains":[]}	system:policy-file	\N		2304f51700db19ef3fea86231e13e9386ab4e3d66472a8a2e3254ad5f90e14cd	\N
28	1797832684727	\N	Role	ADMINISTRATOR	CREATE	\N	{"id":"ADMINISTRATOR","name":"ADMINISTRATOR","tenantId":null,"permissions":[],"adminPermissions":["manage:*"],"kpis":{},"functions":{},"contains":[]}	system:policy-file	\N		08465cb6f043ee412a80bab8a124c8ec4693d39ee430a61fa07804f04de62234	\N
29	1797832684727	acme	Binding	de1ddc9a-2235-4573-b245-1bfdb82dfdd7	CREATE	\N	{"id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","tenantId":"acme","role":"VIEWER","subject":{"group":"finance"},"kpis":null}	system:policy-file	\N		a07866d76e81ab9a4a7c544943e4739f6e48124c5f64ed6b5e29a7330781a8cb	\N
30	1797832684727	acme	Binding	055c8b6f-d1a3-486a-b714-63b481fb1699	CREATE	\N	{"id":"055c8b6f-d1a3-486a-b714-63b481fb1699","tenantId":"acme","role":"VIEWER","subject":{"appRole":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"kpi.export"}},"kpis":null}	system:policy-file	\N		c6989d9c9f1eba084279910761727aa01a05e49af7274396bd5c7528feb253fa	\N
31	1797832684727	acme	Binding	58076739-37d3-4063-aa0c-f53026671a52	CREATE	\N	{"id":"58076739-37d3-4063-aa0c-f53026671a52","tenantId":"acme","role":"MANAGER","subject":{"group":"sales-na"},"kpis":null}	system:policy-file	\N		cec92ed5e189a8c9c71e1a599c2420ec503ee105df8ed12f566ad18d56d192d5	\N
32	1797832684727	acme	Binding	7b26a63c-70d2-494e-a0f5-6efe9230edfe	CREATE	\N	{"id":"7b26a63c-70d2-494e-a0f5-6efe9230edfe","tenantId":"acme","role":"MANAGER","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001"},"kpis":null}	system:policy-file	\N		2121601e38ab080c07d1179a9da4f0e49e3a996415776766d7944ecaa9e78303	\N
33	1797832684727	acme	Binding	cefb29d0-dfaf-4820-be9a-54242ff94c63	CREATE	\N	{"id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","tenantId":"acme","role":"KPI_OWNER","subject":{"group":"owners"},"kpis":["orders"]}	system:policy-file	\N		f978fc5a427a409f57ef96dd4fa7bb75f66a52f2e4ec11161ee0e1215efc2fff	\N
34	1797832684727	ke.bomet	Binding	4190796f-25e8-4b41-a19e-6f5f2ae8140a	CREATE	\N	{"id":"4190796f-25e8-4b41-a19e-6f5f2ae8140a","tenantId":"ke.bomet","role":"CASE_MANAGER","subject":{"group":"case-managers"},"kpis":null}	system:policy-file	\N		7803e1871c08794994807b2ab491c5591fcf8f179d733fc844226d36980fdba2	\N
35	1797832684727	acme	Grant	a73dcdc4-df17-436f-bcfa-c293406016a9	CREATE	\N	{"id":"a73dcdc4-df17-436f-bcfa-c293406016a9","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","kpi":"orders","access":"RESTRICTED","validUntil":32474822400000}	system:policy-file	\N		642e371553e4f3f21936cd1c5fba3ddda72db5565441678c1c571d870b01961d	orders
36	1797832684727	acme	Scope	f32003af-3fa4-44fa-bec9-274e920857e4	CREATE	\N	{"id":"f32003af-3fa4-44fa-bec9-274e920857e4","tenantId":"acme","subject":{"group":"sales-na"},"dimension":"region","value":"NA","kpi":null,"validUntil":null}	system:policy-file	\N		f73e1a26988eb7e2eb169b72d30884e3d1d60983a7f5d8f5cafd4b6bcb060cfc	\N
37	1797832684727	acme	Scope	b127310a-e88f-45bc-ac02-81aee861eaea	CREATE	\N	{"id":"b127310a-e88f-45bc-ac02-81aee861eaea","tenantId":"acme","subject":{"group":"sales-na"},"dimension":"product","value":"*","kpi":null,"validUntil":null}	system:policy-file	\N		14e5a872a5633acf9e5a4678a0de415d2ce1310398286748bea5af521b56039b	\N
38	1797832684727	acme	Scope	062b4b99-70b1-4756-aaa8-627ee77d0fb5	CREATE	\N	{"id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002"},"dimension":"region","value":"APAC","kpi":"orders","validUntil":32474822400000}	system:policy-file	\N		146ad62f25cbe079f978253cf8abdd4837701774ec3883e67cf33103c705f0cc	orders
39	1797832684727	ke.bomet	Scope	cf589b3a-4e5a-418b-a651-26ad3513ff45	CREATE	\N	{"id":"cf589b3a-4e5a-418b-a651-26ad3513ff45","tenantId":"ke.bomet","subject":{"group":"case-managers"},"dimension":"locality","value":"SOTIK","kpi":null,"validUntil":null}	system:policy-file	\N		55d5fd42a73a049be0f08d14e2e7e58b15e7149def0c45863193b151fc13199a	\N
40	1797832684727	ke.bomet	RolePermissionMatrix	ke.bomet	UPDATE	[{"role":"ADMINISTRATOR","function":"ASSIGN","value":"no"},{"role":"ADMINISTRATOR","function":"CLOSE","value":"no"},{"role":"ADMINISTRATOR","function":"EDIT_CASES","value":"no"},{"role":"ADMINISTRATOR","function":"VIEW_CASES","value":"no"},{"role":"ADMINISTRATOR","function":"VIEW_DASHBOARD","value":"no"},{"role":"CASE_MANAGER","function":"ASSIGN","value":"no"},{"role":"CASE_MANAGER","function":"CLOSE","value":"no"},{"role":"CASE_MANAGER","function":"EDIT_CASES","value":"yes"},{"role":"CASE_MANAGER","function":"VIEW_CASES","value":"yes"},{"role":"CASE_MANAGER","function":"VIEW_DASHBOARD","value":"no"},{"role":"KPI_OWNER","function":"ASSIGN","value":"no"},{"role":"KPI_OWNER","function":"CLOSE","value":"no"},{"role":"KPI_OWNER","function":"EDIT_CASES","value":"no"},{"role":"KPI_OWNER","function":"VIEW_CASES","value":"no"},{"role":"KPI_OWNER","function":"VIEW_DASHBOARD","value":"yes"},{"role":"MANAGER","function":"ASSIGN","value":"no"},{"role":"MANAGER","function":"CLOSE","value":"no"},{"role":"MANAGER","function":"EDIT_CASES","value":"yes"},{"role":"MANAGER","function":"VIEW_CASES","value":"no"},{"role":"MANAGER","function":"VIEW_DASHBOARD","value":"operational"}]	[{"role":"ADMINISTRATOR","function":"ASSIGN","value":"no"},{"role":"ADMINISTRATOR","function":"CLOSE","value":"no"},{"role":"ADMINISTRATOR","function":"EDIT_CASES","value":"no"},{"role":"ADMINISTRATOR","function":"VIEW_CASES","value":"no"},{"role":"ADMINISTRATOR","function":"VIEW_DASHBOARD","value":"no"},{"role":"CASE_MANAGER","function":"ASSIGN","value":"yes"},{"role":"CASE_MANAGER","function":"CLOSE","value":"no"},{"role":"CASE_MANAGER","function":"EDIT_CASES","value":"yes"},{"role":"CASE_MANAGER","function":"VIEW_CASES","value":"yes"},{"role":"CASE_MANAGER","function":"VIEW_DASHBOARD","value":"no"},{"role":"KPI_OWNER","function":"ASSIGN","value":"no"},{"role":"KPI_OWNER","function":"CLOSE","value":"no"},{"role":"KPI_OWNER","function":"EDIT_CASES","value":"no"},{"role":"KPI_OWNER","function":"VIEW_CASES","value":"no"},{"role":"KPI_OWNER","function":"VIEW_DASHBOARD","value":"yes"},{"role":"MANAGER","function":"ASSIGN","value":"no"},{"role":"MANAGER","function":"CLOSE","value":"no"},{"role":"MANAGER","function":"EDIT_CASES","value":"yes"},{"role":"MANAGER","function":"VIEW_CASES","value":"no"},{"role":"MANAGER","function":"VIEW_DASHBOARD","value":"operational"}]	system:policy-file	\N		2c52170ce890541760de34d241c4d5f707d13757fa17ffba4b14b37aa8468aec	\N
41	1797832685070	\N	User	d7ae9de7-50a5-440a-9f6e-724d72643767	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","kind":"member","name":"Marcus Oyelaran","email":null,"username":"marcus@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","beba89ff-7bef-4b1f-998e-2b362f191fa5","f84fbfa5-402f-4739-a859-6f17c6089139"],"appRoles":[],"tokenIssuedAt":1797832385}	system:token	\N		f05580e03b3e82577b9eac91c9ace12f3c43163c2ca451342d918091336804a0	\N
42	1797832685095	\N	User	fdee430d-40bd-47de-aac1-86cd9790033d	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:fdee430d-40bd-47de-aac1-86cd9790033d","kind":"member","name":"Ada Kessler","email":null,"username":"ada@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","f6b1d5da-2ed6-4e7a-9ccb-46cf01452bf9"],"appRoles":[],"tokenIssuedAt":1797832384}	system:token	\N		a47fa96ab9dd50b2cba29cef7c789d8126d37fbe245d80531c9ac73ba5a5bccd	\N
43	1797832685126	\N	User	c7f6d322-bc20-4f26-9e15-3999e8d923b6	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","kind":"member","name":"Vera Lindqvist","email":null,"username":"vera@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","8afa7730-022d-4e0b-b601-5c71df8ba888"],"appRoles":[],"tokenIssuedAt":1797832384}	system:token	\N		e19c2d9915c13e86f21b2123ef214551e221ec90e2ae859f963f27021bd6ae4d	\N
44	1797832685166	\N	User	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","kind":"member","name":"Owen Takahashi","email":null,"username":"owen@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","1c186614-8123-4651-8c3c-1b57c625c97f"],"appRoles":[],"tokenIssuedAt":1797832384}	system:token	\N		c555a94949905f0a69de84358f0ea31e75fce4cac1234be40206b1cd2b0747a9	\N
45	1797832685226	\N	User	2c9e0a25-85dc-4406-989a-3724f0027811	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kind":"member","name":"Dana Whitlock","email":null,"username":"dana@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2"],"appRoles":[],"tokenIssuedAt":1797832384}	system:token	\N		ee285c7cd1461fea22ef9727b432caea95c14caf5d46f31a91bd65f87536e56c	\N
46	1797832685266	\N	User	ee99fac8-f797-4adf-beb3-68383306ef88	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:ee99fac8-f797-4adf-beb3-68383306ef88","kind":"member","name":"Mercy Cherono","email":null,"username":"caseworker@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","d98f5d19-1dce-463f-9e2b-a9cf55941885"],"appRoles":[],"tokenIssuedAt":1797832384}	system:token	\N		df562746af94f451407facd47db307f6bd9d06ed919e1aadec9fac2668411706	\N
47	1797832685318	acme	Scope	eaccaf7a-5c7e-4505-967d-5d7c2dfae06e	CREATE	\N	{"id":"eaccaf7a-5c7e-4505-967d-5d7c2dfae06e","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767"},"dimension":"region","value":"EMEA","kpi":"orders","validUntil":null}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	e76c0213f55c1d5c894feac4d7e4b88fadcd12a90e550cbd879fecb03fd74c44	orders
48	1797832685352	acme	Scope	eaccaf7a-5c7e-4505-967d-5d7c2dfae06e	DELETE	{"id":"eaccaf7a-5c7e-4505-967d-5d7c2dfae06e","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767"},"dimension":"region","value":"EMEA","kpi":"orders","validUntil":null}	\N	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	154163e11a813d317e25c8ba0a001ef56fc0002ce1d5bc438116747a7f0bebc9	orders
49	1797832685365	acme	Scope	554245ac-593a-4203-ab79-e7fc12e23c15	CREATE	\N	{"id":"554245ac-593a-4203-ab79-e7fc12e23c15","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767"},"dimension":"region","value":"São Paulo","kpi":"orders","validUntil":null}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	66947114376c8e2bbe846d6215e7ddf7ca06cb7c78e347db3d24f34acd0c3ac9	orders
50	1797832685379	acme	AccessRequest	01a2972d-b744-7230-b532-f9e3deb6d10b	CREATE	\N	{"id":"01a2972d-b744-7230-b532-f9e3deb6d10b","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["APAC"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685380,"status":"pending","decided":null,"note":null}	2c9e0a25-85dc-4406-989a-3724f0027811	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18		726a48e64af20ab4ae7e6a6fe630acd726ea80d0fcb04a36f455132eff8b78f6	orders
51	1797832685392	acme	AccessRequest	01a2972d-b744-7230-b532-f9e3deb6d10b	UPDATE	{"id":"01a2972d-b744-7230-b532-f9e3deb6d10b","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["APAC"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685380,"status":"pending","decided":null,"note":null}	{"id":"01a2972d-b744-7230-b532-f9e3deb6d10b","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["APAC"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685380,"status":"approved","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685392},"note":"Decided"}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	2688b926e26d58198bd66f58ff7d0d7eef43ef4b5f4711191093fe9ec3775a7a	orders
52	1797832685392	acme	Grant	61d33101-92e5-4419-9165-de0f772456d7	CREATE	\N	{"id":"61d33101-92e5-4419-9165-de0f772456d7","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","access":"RESTRICTED","validUntil":null}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	7bb972504b6a46c442fdc600b537ec70d8c295a622f718a5527b62590fc798b9	orders
53	1797832685392	acme	Scope	a5660e5e-8e85-44b3-bf51-c3ce5d60fe83	CREATE	\N	{"id":"a5660e5e-8e85-44b3-bf51-c3ce5d60fe83","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811"},"dimension":"region","value":"APAC","kpi":"orders","validUntil":null}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	83f952cd5a972c71b09642b0f00f49e75fffb03ca218d7bd114edc8ce03c889e	orders
54	1797832685404	acme	AccessRequest	01a2972d-b75c-743a-8aaf-cbdc2ed28d4c	CREATE	\N	{"id":"01a2972d-b75c-743a-8aaf-cbdc2ed28d4c","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["EMEA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685404,"status":"pending","decided":null,"note":null}	2c9e0a25-85dc-4406-989a-3724f0027811	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18		65f27cd40823c8924c7df885cc5260a821bebb0f0ec237b99baec6997c9a1883	orders
55	1797832685415	acme	AccessRequest	01a2972d-b75c-743a-8aaf-cbdc2ed28d4c	UPDATE	{"id":"01a2972d-b75c-743a-8aaf-cbdc2ed28d4c","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["EMEA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685404,"status":"pending","decided":null,"note":null}	{"id":"01a2972d-b75c-743a-8aaf-cbdc2ed28d4c","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["EMEA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685404,"status":"denied","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685415},"note":"Decided"}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	5b57fb36d950d47caeaf7a77561c13c474abb8968bbb63c0af74aa3722083e67	orders
56	1797832685426	acme	AccessRequest	01a2972d-b773-7158-8d87-923f4fbbc2dd	CREATE	\N	{"id":"01a2972d-b773-7158-8d87-923f4fbbc2dd","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["NA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685427,"status":"pending","decided":null,"note":null}	2c9e0a25-85dc-4406-989a-3724f0027811	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18		7f190e1e83e34f98c6fed32d58b2e2865ff6e8ea8e9f8984e6842498bbc6317d	orders
57	1797832685461	acme	Review	01a2972d-b791-70b2-8757-c50246165330	CREATE	\N	{"closed":null,"id":"01a2972d-b791-70b2-8757-c50246165330","itemCount":5,"kpi":"orders","opened":{"at":1797832685456,"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250"},"tenantId":"acme"}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	154fcb79c5e8efcd684c8c53bbd342cb9f61e78096acd315bffcb908641ddef7	orders
69	1797832685584	\N	Group	a0665fe1-333b-410d-ba43-db5449c0e709	CREATE	\N	{"id":"a0665fe1-333b-410d-ba43-db5449c0e709","name":"Interns","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"a0665fe1-333b-410d-ba43-db5449c0e709"}}	system:scim	\N		3439fef59a1f98ff677a8be7a493caf500c90d4692f8db916f84daaf2af0d1d3	\N
58	1797832685471	acme	ReviewDecision	01a2972d-b791-70b2-8757-c50246165330:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811	CREATE	\N	{"review":"01a2972d-b791-70b2-8757-c50246165330","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","verdict":"revoke","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685471}}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	dab351e1efee06222d21661793b856cb8870db7ae558828dff20b92d690dd233	orders
59	1797832685482	acme	Grant	61d33101-92e5-4419-9165-de0f772456d7	DELETE	{"id":"61d33101-92e5-4419-9165-de0f772456d7","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","access":"RESTRICTED","validUntil":null}	\N	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	4a4ffb59fd8cfe12ab307bedbf17799b7dea1eb97f8111c4f83a7f61cec42ef6	orders
60	1797832685482	acme	Scope	a5660e5e-8e85-44b3-bf51-c3ce5d60fe83	DELETE	{"id":"a5660e5e-8e85-44b3-bf51-c3ce5d60fe83","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811"},"dimension":"region","value":"APAC","kpi":"orders","validUntil":null}	\N	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	63b6e71e2553788167f242eb6b3a20f8550c40bdaa74b1872c088f896b984559	orders
61	1797832685482	acme	Review	01a2972d-b791-70b2-8757-c50246165330	UPDATE	{"closed":null,"id":"01a2972d-b791-70b2-8757-c50246165330","itemCount":5,"kpi":"orders","opened":{"at":1797832685456,"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250"},"tenantId":"acme"}	{"closed":{"at":1797832685482,"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250"},"id":"01a2972d-b791-70b2-8757-c50246165330","itemCount":5,"kpi":"orders","opened":{"at":1797832685456,"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250"},"tenantId":"acme"}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	d1ce933f36047489d5033de36231c1c3940fe6d4ec1fd63e6d1597692ac0ef10	orders
62	1797832685496	acme	Review	01a2972d-b7b5-775b-b21f-7f7db8e89196	CREATE	\N	{"closed":null,"id":"01a2972d-b7b5-775b-b21f-7f7db8e89196","itemCount":4,"kpi":"orders","opened":{"at":1797832685492,"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250"},"tenantId":"acme"}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	4f55a3d5a4b0e0ae8c12e027f909a9bbb516a52eedc7a67790c8ea7588c5ba55	orders
63	1797832685512	acme	ReviewDecision	01a2972d-b7b5-775b-b21f-7f7db8e89196:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767	CREATE	\N	{"review":"01a2972d-b7b5-775b-b21f-7f7db8e89196","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","verdict":"keep","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685513}}	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	KPI_OWNER	271443d48d91de27e32e26c2e7e6d76d786414d5258d7e15c99ad93c48af58ce	orders
64	1797832685542	acme	RolePermissionMatrix	acme	UPDATE	[{"role":"ADMINISTRATOR","function":"ASSIGN","value":"no"},{"role":"ADMINISTRATOR","function":"CLOSE","value":"no"},{"role":"ADMINISTRATOR","function":"EDIT_CASES","value":"no"},{"role":"ADMINISTRATOR","function":"VIEW_CASES","value":"no"},{"role":"ADMINISTRATOR","function":"VIEW_DASHBOARD","value":"no"},{"role":"CASE_MANAGER","function":"ASSIGN","value":"no"},{"role":"CASE_MANAGER","function":"CLOSE","value":"no"},{"role":"CASE_MANAGER","function":"EDIT_CASES","value":"yes"},{"role":"CASE_MANAGER","function":"VIEW_CASES","value":"yes"},{"role":"CASE_MANAGER","function":"VIEW_DASHBOARD","value":"no"},{"role":"KPI_OWNER","function":"ASSIGN","value":"no"},{"role":"KPI_OWNER","function":"CLOSE","value":"no"},{"role":"KPI_OWNER","function":"EDIT_CASES","value":"no"},{"role":"KPI_OWNER","function":"VIEW_CASES","value":"no"},{"role":"KPI_OWNER","function":"VIEW_DASHBOARD","value":"yes"},{"role":"MANAGER","function":"ASSIGN","value":"no"},{"role":"MANAGER","function":"CLOSE","value":"no"},{"role":"MANAGER","function":"EDIT_CASES","value":"yes"},{"role":"MANAGER","function":"VIEW_CASES","value":"no"},{"role":"MANAGER","function":"VIEW_DASHBOARD","value":"operational"},{"role":"VIEWER","function":"ASSIGN","value":"no"},{"role":"VIEWER","function":"CLOSE","value":"no"},{"role":"VIEWER","function":"EDIT_CASES","value":"no"},{"role":"VIEWER","function":"VIEW_CASES","value":"no"},{"role":"VIEWER","function":"VIEW_DASHBOARD","value":"yes"}]	[{"role":"ADMINISTRATOR","function":"ASSIGN","value":"read-only"},{"role":"ADMINISTRATOR","function":"CLOSE","value":"no"},{"role":"ADMINISTRATOR","function":"EDIT_CASES","value":"no"},{"role":"ADMINISTRATOR","function":"VIEW_CASES","value":"no"},{"role":"ADMINISTRATOR","function":"VIEW_DASHBOARD","value":"no"},{"role":"CASE_MANAGER","function":"ASSIGN","value":"no"},{"role":"CASE_MANAGER","function":"CLOSE","value":"no"},{"role":"CASE_MANAGER","function":"EDIT_CASES","value":"yes"},{"role":"CASE_MANAGER","function":"VIEW_CASES","value":"yes"},{"role":"CASE_MANAGER","function":"VIEW_DASHBOARD","value":"no"},{"role":"KPI_OWNER","function":"ASSIGN","value":"no"},{"role":"KPI_OWNER","function":"CLOSE","value":"no"},{"role":"KPI_OWNER","function":"EDIT_CASES","value":"no"},{"role":"KPI_OWNER","function":"VIEW_CASES","value":"no"},{"role":"KPI_OWNER","function":"VIEW_DASHBOARD","value":"yes"},{"role":"MANAGER","function":"ASSIGN","value":"no"},{"role":"MANAGER","function":"CLOSE","value":"no"},{"role":"MANAGER","function":"EDIT_CASES","value":"yes"},{"role":"MANAGER","function":"VIEW_CASES","value":"no"},{"role":"MANAGER","function":"VIEW_DASHBOARD","value":"operational"},{"role":"VIEWER","function":"ASSIGN","value":"no"},{"role":"VIEWER","function":"CLOSE","value":"no"},{"role":"VIEWER","function":"EDIT_CASES","value":"no"},{"role":"VIEWER","function":"VIEW_CASES","value":"no"},{"role":"VIEWER","function":"VIEW_DASHBOARD","value":"yes"}]	fdee430d-40bd-47de-aac1-86cd9790033d	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	rowgate:global-admin	9564b5244d7b85d7b515a3ab836484212a86fa8bd1bd7762e620b3cc19202cb8	\N
65	1797832685556	\N	User	00000000-0000-4000-8000-000000000001	UPDATE	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001","kind":"member","name":"Demo Leaver","email":"leaver@acme.example","username":null,"active":false,"attributes":{"department":"Sales"},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null}	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001","kind":"member","name":"Demo Leaver","email":"leaver@acme.example","username":null,"active":false,"attributes":{"department":"Sales"},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"revokedAt":1797832685556}	fdee430d-40bd-47de-aac1-86cd9790033d	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	rowgate:global-admin	f84bb5b88e65376ac5df23a6f7c356890409f1b08a5b7bb42a39066828354595	\N
66	1797832685569	\N	ScimUser	01a2972d-b7ff-74a2-baee-9ea4e98df89f	CREATE	\N	{"id":"01a2972d-b7ff-74a2-baee-9ea4e98df89f","userName":"hire@acme.example","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","active":true,"name":"Demo Hire","email":null,"attributes":{},"groups":[],"document":"{\\"displayName\\":\\"Demo Hire\\",\\"externalId\\":\\"55749fba-6efb-404b-8aa2-0e8199bbbc70\\",\\"userName\\":\\"hire@acme.example\\"}","created":1797832685570,"modified":1797832685570}	system:scim	\N		1d41dcf257d360e668117a8957dce6d4947ebf1abb75f24eeb612e4d2695eab4	\N
67	1797832685569	\N	User	55749fba-6efb-404b-8aa2-0e8199bbbc70	CREATE	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","kind":"member","name":"Demo Hire","email":null,"username":"hire@acme.example","active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"provisioning":{"withdrawn":false,"isDescribed":true,"groups":[],"removals":{},"attributes":[]}}	system:scim	\N		6893b627bca62132e4a5144dcf68ba4c4f5155b62a099b59f06521351cd045f9	\N
68	1797832685584	\N	ScimGroup	01a2972d-b80d-7740-aee3-58770e7b6559	CREATE	\N	{"id":"01a2972d-b80d-7740-aee3-58770e7b6559","displayName":"Interns","externalId":"a0665fe1-333b-410d-ba43-db5449c0e709","created":1797832685584,"modified":1797832685584}	system:scim	\N		ee0102383a3f3c014a44c105546723d4cffacbaa013db971a8361347147e36ce	\N
70	1797832685584	\N	ScimUser	01a2972d-b7ff-74a2-baee-9ea4e98df89f	UPDATE	{"id":"01a2972d-b7ff-74a2-baee-9ea4e98df89f","userName":"hire@acme.example","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","active":true,"name":"Demo Hire","email":null,"attributes":{},"groups":[],"document":"{\\"displayName\\":\\"Demo Hire\\",\\"externalId\\":\\"55749fba-6efb-404b-8aa2-0e8199bbbc70\\",\\"userName\\":\\"hire@acme.example\\"}","created":1797832685570,"modified":1797832685570}	{"id":"01a2972d-b7ff-74a2-baee-9ea4e98df89f","userName":"hire@acme.example","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","active":true,"name":"Demo Hire","email":null,"attributes":{},"groups":["01a2972d-b80d-7740-aee3-58770e7b6559"],"document":"{\\"displayName\\":\\"Demo Hire\\",\\"externalId\\":\\"55749fba-6efb-404b-8aa2-0e8199bbbc70\\",\\"userName\\":\\"hire@acme.example\\"}","created":1797832685570,"modified":1797832685570}	system:scim	\N		34646251bb2b3a114d17a11dbaa5bfcd0a9b30115eb2c39fe051f83648be7c33	\N
71	1797832685584	\N	User	55749fba-6efb-404b-8aa2-0e8199bbbc70	UPDATE	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","kind":"member","name":"Demo Hire","email":null,"username":"hire@acme.example","active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"provisioning":{"withdrawn":false,"isDescribed":true,"groups":[],"removals":{},"attributes":[]}}	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","kind":"member","name":"Demo Hire","email":null,"username":"hire@acme.example","active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"provisioning":{"withdrawn":false,"isDescribed":true,"groups":["a0665fe1-333b-410d-ba43-db5449c0e709"],"removals":{},"attributes":[]}}	system:scim	\N		106cce6151acbd880bf8afae9aa9f7d49a2689f5123aa9f8f36f10fc9799e830	\N
\.


--
-- Data for Name: denials; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.denials (id, at, request_id, tenant_id, user_id, directory, route, method, path, code, detail, reason, enforced) FROM stdin;
01a2972db62e75ac9ff61cf107c24eee	1797832685102	cbb01eae-ca5b-4bbe-963b-f87c6d3790f6	acme	fdee430d-40bd-47de-aac1-86cd9790033d	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	/api/kpis/{kpi}/data	GET	/api/kpis/revenue/data	function_denied	This needs VIEW_DASHBOARD, and you have no role in acme.	{"function":"VIEW_DASHBOARD","role":null,"tenant":"acme","value":"no"}	1
01a2972db67874ec99d8cfb8355b4acc	1797832685176	52f6a837-3de4-49a7-863e-c70747c40c27	acme	b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	/api/kpis/{kpi}/data	GET	/api/kpis/revenue/data	kpi_denied	No role of yours that counts for this request, and no grant, opens the KPI "revenue" in acme.	{"cause":"no_access","kpi":"revenue","tenant":"acme"}	1
01a2972db6bf71a5b29dea0cf41d7059	1797832685247	ebc5a361-faef-4585-8da6-e5a61255d1af	acme	2c9e0a25-85dc-4406-989a-3724f0027811	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	/api/kpis/{kpi}/data	GET	/api/kpis/revenue/data	function_denied	This needs VIEW_DASHBOARD, and you have no role in acme.	{"function":"VIEW_DASHBOARD","role":null,"tenant":"acme","value":"no"}	1
01a2972db6db71b2a14bb030e75fdc77	1797832685275	d0b01b28-e7ba-470a-b4f8-99cacaf266cb	acme	ee99fac8-f797-4adf-beb3-68383306ef88	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	/api/kpis/{kpi}/data	GET	/api/kpis/revenue/data	function_denied	This needs VIEW_DASHBOARD, and you have no role in acme.	{"function":"VIEW_DASHBOARD","role":null,"tenant":"acme","value":"no"}	1
01a2972db6e0769da7320a456d81856d	1797832685280	7c06ab37-d709-4f09-93c6-ec5b2e05e3ac	acme	2c9e0a25-85dc-4406-989a-3724f0027811	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18	/reported	GET	/reported	kpi_denied	No role of yours that counts for this request, and no grant, opens the KPI "orders" in acme.	{"cause":"no_access","kpi":"orders","tenant":"acme"}	0
\.


--
-- Data for Name: ended_logins; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.ended_logins (logout, id_hash, at) FROM stdin;
\.


--
-- Data for Name: history; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.history (version, ordinal, at, kind, record_key, before_json, after_json) FROM stdin;
1	0	1797832684727	Tenant	acme	\N	{"id":"acme","name":"Acme"}
1	1	1797832684727	RolePermissionMatrix	acme	\N	{"tenantId":"acme","version":1,"rows":{},"updatedBy":"system:policy-file","updatedAt":1797832684727}
2	0	1797832684727	Tenant	ke.bomet	\N	{"id":"ke.bomet","name":"ke.bomet"}
2	1	1797832684727	RolePermissionMatrix	ke.bomet	\N	{"tenantId":"ke.bomet","version":1,"rows":{},"updatedBy":"system:policy-file","updatedAt":1797832684727}
3	0	1797832684727	Function	VIEW_CASES	\N	{"id":"VIEW_CASES","name":"View cases","dashboard":false}
4	0	1797832684727	Function	EDIT_CASES	\N	{"id":"EDIT_CASES","name":"EDIT_CASES","dashboard":false}
5	0	1797832684727	Function	ASSIGN	\N	{"id":"ASSIGN","name":"ASSIGN","dashboard":false}
6	0	1797832684727	Function	CLOSE	\N	{"id":"CLOSE","name":"CLOSE","dashboard":false}
7	0	1797832684727	Function	VIEW_DASHBOARD	\N	{"id":"VIEW_DASHBOARD","name":"VIEW_DASHBOARD","dashboard":true}
8	0	1797832684727	Dimension	region	\N	{"id":"region","name":"Region","tenantId":"acme","values":["APAC","EMEA","NA","São Paulo"]}
9	0	1797832684727	Dimension	product	\N	{"id":"product","name":"product","tenantId":null}
10	0	1797832684727	Dimension	locality	\N	{"id":"locality","name":"locality","tenantId":null}
11	0	1797832684727	Kpi	orders	\N	{"id":"orders","name":"Orders","tenantId":"acme","dimensions":["region"],"level":null}
12	0	1797832684727	Kpi	revenue	\N	{"id":"revenue","name":"revenue","tenantId":"acme","dimensions":["product","region"],"level":"operational"}
13	0	1797832684727	Kpi	cases	\N	{"id":"cases","name":"cases","tenantId":null,"dimensions":["locality"],"level":null}
14	0	1797832684727	Kpi	case-operations	\N	{"id":"case-operations","name":"case-operations","tenantId":null,"dimensions":[],"level":"operational"}
15	0	1797832684727	Kpi	case-analytics	\N	{"id":"case-analytics","name":"case-analytics","tenantId":null,"dimensions":[],"level":"executive"}
16	0	1797832684727	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001","kind":"member","name":"Demo Leaver","email":"leaver@acme.example","username":null,"active":false,"attributes":{"department":"Sales"},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null}
17	0	1797832684727	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","kind":"member","name":null,"email":null,"username":null,"active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null}
18	0	1797832684727	Group	finance	\N	{"id":"finance","name":"Finance","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"8afa7730-022d-4e0b-b601-5c71df8ba888"}}
19	0	1797832684727	Group	sales-na	\N	{"id":"sales-na","name":"sales-na","tenantId":"acme","entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"beba89ff-7bef-4b1f-998e-2b362f191fa5"}}
20	0	1797832684727	Group	owners	\N	{"id":"owners","name":"owners","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"1c186614-8123-4651-8c3c-1b57c625c97f"}}
21	0	1797832684727	Group	case-managers	\N	{"id":"case-managers","name":"case-managers","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"d98f5d19-1dce-463f-9e2b-a9cf55941885"}}
22	0	1797832684727	Group	project	\N	{"id":"project","name":"project","tenantId":"acme","entra":null,"owner":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002"}
23	0	1797832684727	Membership	project:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001	\N	{"group":"project","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001"}
24	0	1797832684727	Role	VIEWER	\N	{"id":"VIEWER","name":"Viewer","tenantId":"acme","permissions":["read:*"],"adminPermissions":[],"kpis":{"*":"FULL"},"functions":{"VIEW_DASHBOARD":"yes"},"contains":["finance"]}
24	1	1797832684727	RolePermissionMatrix	acme	{"tenantId":"acme","version":1,"rows":{},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"acme","version":1,"rows":{"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
25	0	1797832684727	Role	MANAGER	\N	{"id":"MANAGER","name":"MANAGER","tenantId":null,"permissions":["read:report"],"adminPermissions":[],"kpis":{"*":"RESTRICTED"},"functions":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"contains":[]}
25	1	1797832684727	RolePermissionMatrix	acme	{"tenantId":"acme","version":1,"rows":{"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"acme","version":1,"rows":{"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
25	2	1797832684727	RolePermissionMatrix	ke.bomet	{"tenantId":"ke.bomet","version":1,"rows":{},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"ke.bomet","version":1,"rows":{"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
26	0	1797832684727	Role	KPI_OWNER	\N	{"id":"KPI_OWNER","name":"KPI_OWNER","tenantId":null,"permissions":[],"adminPermissions":[],"kpis":{"*":"OWNER"},"functions":{"VIEW_DASHBOARD":"yes"},"contains":[]}
26	1	1797832684727	RolePermissionMatrix	acme	{"tenantId":"acme","version":1,"rows":{"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"acme","version":1,"rows":{"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
26	2	1797832684727	RolePermissionMatrix	ke.bomet	{"tenantId":"ke.bomet","version":1,"rows":{"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"ke.bomet","version":1,"rows":{"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
27	0	1797832684727	Role	CASE_MANAGER	\N	{"id":"CASE_MANAGER","name":"CASE_MANAGER","tenantId":null,"permissions":[],"adminPermissions":[],"kpis":{"cases":"RESTRICTED"},"functions":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"contains":[]}
47	0	1797832685318	Scope	eaccaf7a-5c7e-4505-967d-5d7c2dfae06e	\N	{"id":"eaccaf7a-5c7e-4505-967d-5d7c2dfae06e","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767"},"dimension":"region","value":"EMEA","kpi":"orders","validUntil":null}
27	1	1797832684727	RolePermissionMatrix	acme	{"tenantId":"acme","version":1,"rows":{"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"acme","version":1,"rows":{"CASE_MANAGER":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
27	2	1797832684727	RolePermissionMatrix	ke.bomet	{"tenantId":"ke.bomet","version":1,"rows":{"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"ke.bomet","version":1,"rows":{"CASE_MANAGER":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
28	0	1797832684727	Role	ADMINISTRATOR	\N	{"id":"ADMINISTRATOR","name":"ADMINISTRATOR","tenantId":null,"permissions":[],"adminPermissions":["manage:*"],"kpis":{},"functions":{},"contains":[]}
29	0	1797832684727	Binding	de1ddc9a-2235-4573-b245-1bfdb82dfdd7	\N	{"id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","tenantId":"acme","role":"VIEWER","subject":{"group":"finance"},"kpis":null}
30	0	1797832684727	Binding	055c8b6f-d1a3-486a-b714-63b481fb1699	\N	{"id":"055c8b6f-d1a3-486a-b714-63b481fb1699","tenantId":"acme","role":"VIEWER","subject":{"appRole":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"kpi.export"}},"kpis":null}
31	0	1797832684727	Binding	58076739-37d3-4063-aa0c-f53026671a52	\N	{"id":"58076739-37d3-4063-aa0c-f53026671a52","tenantId":"acme","role":"MANAGER","subject":{"group":"sales-na"},"kpis":null}
32	0	1797832684727	Binding	7b26a63c-70d2-494e-a0f5-6efe9230edfe	\N	{"id":"7b26a63c-70d2-494e-a0f5-6efe9230edfe","tenantId":"acme","role":"MANAGER","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001"},"kpis":null}
33	0	1797832684727	Binding	cefb29d0-dfaf-4820-be9a-54242ff94c63	\N	{"id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","tenantId":"acme","role":"KPI_OWNER","subject":{"group":"owners"},"kpis":["orders"]}
34	0	1797832684727	Binding	4190796f-25e8-4b41-a19e-6f5f2ae8140a	\N	{"id":"4190796f-25e8-4b41-a19e-6f5f2ae8140a","tenantId":"ke.bomet","role":"CASE_MANAGER","subject":{"group":"case-managers"},"kpis":null}
35	0	1797832684727	Grant	a73dcdc4-df17-436f-bcfa-c293406016a9	\N	{"id":"a73dcdc4-df17-436f-bcfa-c293406016a9","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","kpi":"orders","access":"RESTRICTED","validUntil":32474822400000}
36	0	1797832684727	Scope	f32003af-3fa4-44fa-bec9-274e920857e4	\N	{"id":"f32003af-3fa4-44fa-bec9-274e920857e4","tenantId":"acme","subject":{"group":"sales-na"},"dimension":"region","value":"NA","kpi":null,"validUntil":null}
37	0	1797832684727	Scope	b127310a-e88f-45bc-ac02-81aee861eaea	\N	{"id":"b127310a-e88f-45bc-ac02-81aee861eaea","tenantId":"acme","subject":{"group":"sales-na"},"dimension":"product","value":"*","kpi":null,"validUntil":null}
38	0	1797832684727	Scope	062b4b99-70b1-4756-aaa8-627ee77d0fb5	\N	{"id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002"},"dimension":"region","value":"APAC","kpi":"orders","validUntil":32474822400000}
39	0	1797832684727	Scope	cf589b3a-4e5a-418b-a651-26ad3513ff45	\N	{"id":"cf589b3a-4e5a-418b-a651-26ad3513ff45","tenantId":"ke.bomet","subject":{"group":"case-managers"},"dimension":"locality","value":"SOTIK","kpi":null,"validUntil":null}
40	0	1797832684727	RolePermissionMatrix	ke.bomet	{"tenantId":"ke.bomet","version":1,"rows":{"CASE_MANAGER":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"ke.bomet","version":2,"rows":{"CASE_MANAGER":{"ASSIGN":"yes","EDIT_CASES":"yes","VIEW_CASES":"yes"},"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
41	0	1797832685070	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","kind":"member","name":"Marcus Oyelaran","email":null,"username":"marcus@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","beba89ff-7bef-4b1f-998e-2b362f191fa5","f84fbfa5-402f-4739-a859-6f17c6089139"],"appRoles":[],"tokenIssuedAt":1797832385}
42	0	1797832685095	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:fdee430d-40bd-47de-aac1-86cd9790033d	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:fdee430d-40bd-47de-aac1-86cd9790033d","kind":"member","name":"Ada Kessler","email":null,"username":"ada@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","f6b1d5da-2ed6-4e7a-9ccb-46cf01452bf9"],"appRoles":[],"tokenIssuedAt":1797832384}
43	0	1797832685126	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","kind":"member","name":"Vera Lindqvist","email":null,"username":"vera@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","8afa7730-022d-4e0b-b601-5c71df8ba888"],"appRoles":[],"tokenIssuedAt":1797832384}
44	0	1797832685166	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","kind":"member","name":"Owen Takahashi","email":null,"username":"owen@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","1c186614-8123-4651-8c3c-1b57c625c97f"],"appRoles":[],"tokenIssuedAt":1797832384}
45	0	1797832685226	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kind":"member","name":"Dana Whitlock","email":null,"username":"dana@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2"],"appRoles":[],"tokenIssuedAt":1797832384}
46	0	1797832685266	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:ee99fac8-f797-4adf-beb3-68383306ef88	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:ee99fac8-f797-4adf-beb3-68383306ef88","kind":"member","name":"Mercy Cherono","email":null,"username":"caseworker@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","d98f5d19-1dce-463f-9e2b-a9cf55941885"],"appRoles":[],"tokenIssuedAt":1797832384}
48	0	1797832685352	Scope	eaccaf7a-5c7e-4505-967d-5d7c2dfae06e	{"id":"eaccaf7a-5c7e-4505-967d-5d7c2dfae06e","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767"},"dimension":"region","value":"EMEA","kpi":"orders","validUntil":null}	\N
49	0	1797832685365	Scope	554245ac-593a-4203-ab79-e7fc12e23c15	\N	{"id":"554245ac-593a-4203-ab79-e7fc12e23c15","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767"},"dimension":"region","value":"São Paulo","kpi":"orders","validUntil":null}
50	0	1797832685379	AccessRequest	01a2972d-b744-7230-b532-f9e3deb6d10b	\N	{"id":"01a2972d-b744-7230-b532-f9e3deb6d10b","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["APAC"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685380,"status":"pending","decided":null,"note":null}
51	0	1797832685392	AccessRequest	01a2972d-b744-7230-b532-f9e3deb6d10b	{"id":"01a2972d-b744-7230-b532-f9e3deb6d10b","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["APAC"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685380,"status":"pending","decided":null,"note":null}	{"id":"01a2972d-b744-7230-b532-f9e3deb6d10b","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["APAC"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685380,"status":"approved","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685392},"note":"Decided"}
52	0	1797832685392	Grant	61d33101-92e5-4419-9165-de0f772456d7	\N	{"id":"61d33101-92e5-4419-9165-de0f772456d7","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","access":"RESTRICTED","validUntil":null}
53	0	1797832685392	Scope	a5660e5e-8e85-44b3-bf51-c3ce5d60fe83	\N	{"id":"a5660e5e-8e85-44b3-bf51-c3ce5d60fe83","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811"},"dimension":"region","value":"APAC","kpi":"orders","validUntil":null}
54	0	1797832685404	AccessRequest	01a2972d-b75c-743a-8aaf-cbdc2ed28d4c	\N	{"id":"01a2972d-b75c-743a-8aaf-cbdc2ed28d4c","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["EMEA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685404,"status":"pending","decided":null,"note":null}
55	0	1797832685415	AccessRequest	01a2972d-b75c-743a-8aaf-cbdc2ed28d4c	{"id":"01a2972d-b75c-743a-8aaf-cbdc2ed28d4c","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["EMEA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685404,"status":"pending","decided":null,"note":null}	{"id":"01a2972d-b75c-743a-8aaf-cbdc2ed28d4c","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["EMEA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685404,"status":"denied","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685415},"note":"Decided"}
56	0	1797832685426	AccessRequest	01a2972d-b773-7158-8d87-923f4fbbc2dd	\N	{"id":"01a2972d-b773-7158-8d87-923f4fbbc2dd","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["NA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685427,"status":"pending","decided":null,"note":null}
57	0	1797832685461	Review	01a2972d-b791-70b2-8757-c50246165330	\N	{"id":"01a2972d-b791-70b2-8757-c50246165330","tenantId":"acme","kpi":"orders","opened":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685456},"closed":null,"items":[{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"a73dcdc4-df17-436f-bcfa-c293406016a9","fromEntra":false,"validUntil":32474822400000},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","fromEntra":false,"dimension":"region","validUntil":32474822400000}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"61d33101-92e5-4419-9165-de0f772456d7","fromEntra":false},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"a5660e5e-8e85-44b3-bf51-c3ce5d60fe83","fromEntra":false,"dimension":"region"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","tenantId":"acme","access":"OWNER","rows":null,"paths":[{"gives":"kpi","value":"OWNER","viaWildcard":true,"tenantId":"acme","id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","group":"owners","fromEntra":true,"role":"KPI_OWNER"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","tenantId":"acme","access":"FULL","rows":null,"paths":[{"gives":"kpi","value":"FULL","viaWildcard":true,"tenantId":"acme","id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","group":"finance","fromEntra":true,"role":"VIEWER"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","tenantId":"acme","access":"RESTRICTED","rows":{"region":["NA","São Paulo"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":true,"tenantId":"acme","id":"58076739-37d3-4063-aa0c-f53026671a52","group":"sales-na","fromEntra":true,"role":"MANAGER"},{"gives":"scope","value":"São Paulo","viaWildcard":false,"tenantId":"acme","id":"554245ac-593a-4203-ab79-e7fc12e23c15","fromEntra":false,"dimension":"region"},{"gives":"scope","value":"NA","viaWildcard":false,"tenantId":"acme","id":"f32003af-3fa4-44fa-bec9-274e920857e4","group":"sales-na","fromEntra":true,"dimension":"region"}],"verdict":null,"remaining":[]}]}
58	0	1797832685471	ReviewDecision	01a2972d-b791-70b2-8757-c50246165330:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811	\N	{"review":"01a2972d-b791-70b2-8757-c50246165330","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","verdict":"revoke","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685471}}
59	0	1797832685482	Grant	61d33101-92e5-4419-9165-de0f772456d7	{"id":"61d33101-92e5-4419-9165-de0f772456d7","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","access":"RESTRICTED","validUntil":null}	\N
60	0	1797832685482	Scope	a5660e5e-8e85-44b3-bf51-c3ce5d60fe83	{"id":"a5660e5e-8e85-44b3-bf51-c3ce5d60fe83","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811"},"dimension":"region","value":"APAC","kpi":"orders","validUntil":null}	\N
61	0	1797832685482	Review	01a2972d-b791-70b2-8757-c50246165330	{"id":"01a2972d-b791-70b2-8757-c50246165330","tenantId":"acme","kpi":"orders","opened":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685456},"closed":null,"items":[{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"a73dcdc4-df17-436f-bcfa-c293406016a9","fromEntra":false,"validUntil":32474822400000},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","fromEntra":false,"dimension":"region","validUntil":32474822400000}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"61d33101-92e5-4419-9165-de0f772456d7","fromEntra":false},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"a5660e5e-8e85-44b3-bf51-c3ce5d60fe83","fromEntra":false,"dimension":"region"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","tenantId":"acme","access":"OWNER","rows":null,"paths":[{"gives":"kpi","value":"OWNER","viaWildcard":true,"tenantId":"acme","id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","group":"owners","fromEntra":true,"role":"KPI_OWNER"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","tenantId":"acme","access":"FULL","rows":null,"paths":[{"gives":"kpi","value":"FULL","viaWildcard":true,"tenantId":"acme","id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","group":"finance","fromEntra":true,"role":"VIEWER"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","tenantId":"acme","access":"RESTRICTED","rows":{"region":["NA","São Paulo"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":true,"tenantId":"acme","id":"58076739-37d3-4063-aa0c-f53026671a52","group":"sales-na","fromEntra":true,"role":"MANAGER"},{"gives":"scope","value":"São Paulo","viaWildcard":false,"tenantId":"acme","id":"554245ac-593a-4203-ab79-e7fc12e23c15","fromEntra":false,"dimension":"region"},{"gives":"scope","value":"NA","viaWildcard":false,"tenantId":"acme","id":"f32003af-3fa4-44fa-bec9-274e920857e4","group":"sales-na","fromEntra":true,"dimension":"region"}],"verdict":null,"remaining":[]}]}	{"id":"01a2972d-b791-70b2-8757-c50246165330","tenantId":"acme","kpi":"orders","opened":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685456},"closed":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685482},"items":[{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"a73dcdc4-df17-436f-bcfa-c293406016a9","fromEntra":false,"validUntil":32474822400000},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","fromEntra":false,"dimension":"region","validUntil":32474822400000}],"verdict":"keep","remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"61d33101-92e5-4419-9165-de0f772456d7","fromEntra":false},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"a5660e5e-8e85-44b3-bf51-c3ce5d60fe83","fromEntra":false,"dimension":"region"}],"verdict":"revoke","remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","tenantId":"acme","access":"OWNER","rows":null,"paths":[{"gives":"kpi","value":"OWNER","viaWildcard":true,"tenantId":"acme","id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","group":"owners","fromEntra":true,"role":"KPI_OWNER"}],"verdict":"keep","remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","tenantId":"acme","access":"FULL","rows":null,"paths":[{"gives":"kpi","value":"FULL","viaWildcard":true,"tenantId":"acme","id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","group":"finance","fromEntra":true,"role":"VIEWER"}],"verdict":"keep","remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","tenantId":"acme","access":"RESTRICTED","rows":{"region":["NA","São Paulo"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":true,"tenantId":"acme","id":"58076739-37d3-4063-aa0c-f53026671a52","group":"sales-na","fromEntra":true,"role":"MANAGER"},{"gives":"scope","value":"São Paulo","viaWildcard":false,"tenantId":"acme","id":"554245ac-593a-4203-ab79-e7fc12e23c15","fromEntra":false,"dimension":"region"},{"gives":"scope","value":"NA","viaWildcard":false,"tenantId":"acme","id":"f32003af-3fa4-44fa-bec9-274e920857e4","group":"sales-na","fromEntra":true,"dimension":"region"}],"verdict":"keep","remaining":[]}]}
62	0	1797832685496	Review	01a2972d-b7b5-775b-b21f-7f7db8e89196	\N	{"id":"01a2972d-b7b5-775b-b21f-7f7db8e89196","tenantId":"acme","kpi":"orders","opened":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685492},"closed":null,"items":[{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"a73dcdc4-df17-436f-bcfa-c293406016a9","fromEntra":false,"validUntil":32474822400000},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","fromEntra":false,"dimension":"region","validUntil":32474822400000}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","tenantId":"acme","access":"OWNER","rows":null,"paths":[{"gives":"kpi","value":"OWNER","viaWildcard":true,"tenantId":"acme","id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","group":"owners","fromEntra":true,"role":"KPI_OWNER"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","tenantId":"acme","access":"FULL","rows":null,"paths":[{"gives":"kpi","value":"FULL","viaWildcard":true,"tenantId":"acme","id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","group":"finance","fromEntra":true,"role":"VIEWER"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","tenantId":"acme","access":"RESTRICTED","rows":{"region":["NA","São Paulo"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":true,"tenantId":"acme","id":"58076739-37d3-4063-aa0c-f53026671a52","group":"sales-na","fromEntra":true,"role":"MANAGER"},{"gives":"scope","value":"São Paulo","viaWildcard":false,"tenantId":"acme","id":"554245ac-593a-4203-ab79-e7fc12e23c15","fromEntra":false,"dimension":"region"},{"gives":"scope","value":"NA","viaWildcard":false,"tenantId":"acme","id":"f32003af-3fa4-44fa-bec9-274e920857e4","group":"sales-na","fromEntra":true,"dimension":"region"}],"verdict":null,"remaining":[]}]}
63	0	1797832685512	ReviewDecision	01a2972d-b7b5-775b-b21f-7f7db8e89196:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767	\N	{"review":"01a2972d-b7b5-775b-b21f-7f7db8e89196","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","verdict":"keep","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685513}}
64	0	1797832685542	RolePermissionMatrix	acme	{"tenantId":"acme","version":1,"rows":{"CASE_MANAGER":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}	{"tenantId":"acme","version":2,"rows":{"ADMINISTRATOR":{"ASSIGN":"read-only"},"CASE_MANAGER":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"fdee430d-40bd-47de-aac1-86cd9790033d","updatedAt":1797832685542}
65	0	1797832685556	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001","kind":"member","name":"Demo Leaver","email":"leaver@acme.example","username":null,"active":false,"attributes":{"department":"Sales"},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null}	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001","kind":"member","name":"Demo Leaver","email":"leaver@acme.example","username":null,"active":false,"attributes":{"department":"Sales"},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"revokedAt":1797832685556}
66	0	1797832685569	ScimUser	01a2972d-b7ff-74a2-baee-9ea4e98df89f	\N	{"id":"01a2972d-b7ff-74a2-baee-9ea4e98df89f","userName":"hire@acme.example","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","active":true,"name":"Demo Hire","email":null,"attributes":{},"groups":[],"document":"{\\"displayName\\":\\"Demo Hire\\",\\"externalId\\":\\"55749fba-6efb-404b-8aa2-0e8199bbbc70\\",\\"userName\\":\\"hire@acme.example\\"}","created":1797832685570,"modified":1797832685570}
67	0	1797832685569	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70	\N	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","kind":"member","name":"Demo Hire","email":null,"username":"hire@acme.example","active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"provisioning":{"withdrawn":false,"isDescribed":true,"groups":[],"removals":{},"attributes":[]}}
68	0	1797832685584	ScimGroup	01a2972d-b80d-7740-aee3-58770e7b6559	\N	{"id":"01a2972d-b80d-7740-aee3-58770e7b6559","displayName":"Interns","externalId":"a0665fe1-333b-410d-ba43-db5449c0e709","created":1797832685584,"modified":1797832685584}
69	0	1797832685584	Group	a0665fe1-333b-410d-ba43-db5449c0e709	\N	{"id":"a0665fe1-333b-410d-ba43-db5449c0e709","name":"Interns","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"a0665fe1-333b-410d-ba43-db5449c0e709"}}
70	0	1797832685584	ScimUser	01a2972d-b7ff-74a2-baee-9ea4e98df89f	{"id":"01a2972d-b7ff-74a2-baee-9ea4e98df89f","userName":"hire@acme.example","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","active":true,"name":"Demo Hire","email":null,"attributes":{},"groups":[],"document":"{\\"displayName\\":\\"Demo Hire\\",\\"externalId\\":\\"55749fba-6efb-404b-8aa2-0e8199bbbc70\\",\\"userName\\":\\"hire@acme.example\\"}","created":1797832685570,"modified":1797832685570}	{"id":"01a2972d-b7ff-74a2-baee-9ea4e98df89f","userName":"hire@acme.example","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","active":true,"name":"Demo Hire","email":null,"attributes":{},"groups":["01a2972d-b80d-7740-aee3-58770e7b6559"],"document":"{\\"displayName\\":\\"Demo Hire\\",\\"externalId\\":\\"55749fba-6efb-404b-8aa2-0e8199bbbc70\\",\\"userName\\":\\"hire@acme.example\\"}","created":1797832685570,"modified":1797832685570}
71	0	1797832685584	User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","kind":"member","name":"Demo Hire","email":null,"username":"hire@acme.example","active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"provisioning":{"withdrawn":false,"isDescribed":true,"groups":[],"removals":{},"attributes":[]}}	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","kind":"member","name":"Demo Hire","email":null,"username":"hire@acme.example","active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"provisioning":{"withdrawn":false,"isDescribed":true,"groups":["a0665fe1-333b-410d-ba43-db5449c0e709"],"removals":{},"attributes":[]}}
\.


--
-- Data for Name: log_head; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.log_head (id, version, at, audit_hash, logouts) FROM stdin;
1	71	1797832685584	106cce6151acbd880bf8afae9aa9f7d49a2689f5123aa9f8f36f10fc9799e830	0
\.


--
-- Data for Name: logins; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.logins (id_hash, user_key, entra_session, logout_hint, refresh_token, created_at, ends_at, last_seen_at, refresh_at, vouched_until, leased_until) FROM stdin;
7c1788cc9cb1be0fc7d5efda440611cb405729a7ae3489297eb18d19c8aefb47	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767	112285b0-41ed-4cbc-97f9-3c1cb36004c4	O.166d51ClRAqfbnJNcmQ3Zw	JoVcqhwK9bFbWGRTBIDrwlvEO-oROmxvSRV3GXkitmW_TmxzOWstdyqRTTuRgDQPUPHW4Ze9GnmUv8LmiRUa3Ja41_Od-Af00oA	1797832685045	1797875885045	1797832685045	1797833585045	1797836345000	0
\.


--
-- Data for Name: newest_tokens; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.newest_tokens (user_key, issued_at) FROM stdin;
7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767	1797832385
7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:fdee430d-40bd-47de-aac1-86cd9790033d	1797832384
7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6	1797832384
7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	1797832384
7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811	1797832384
7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:ee99fac8-f797-4adf-beb3-68383306ef88	1797832384
\.


--
-- Data for Name: pruning; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.pruning (id, due_at) FROM stdin;
1	1797836284711
\.


--
-- Data for Name: records; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.records (kind, record_key, body) FROM stdin;
Binding	055c8b6f-d1a3-486a-b714-63b481fb1699	{"id":"055c8b6f-d1a3-486a-b714-63b481fb1699","tenantId":"acme","role":"VIEWER","subject":{"appRole":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"kpi.export"}},"kpis":null}
Binding	4190796f-25e8-4b41-a19e-6f5f2ae8140a	{"id":"4190796f-25e8-4b41-a19e-6f5f2ae8140a","tenantId":"ke.bomet","role":"CASE_MANAGER","subject":{"group":"case-managers"},"kpis":null}
Binding	58076739-37d3-4063-aa0c-f53026671a52	{"id":"58076739-37d3-4063-aa0c-f53026671a52","tenantId":"acme","role":"MANAGER","subject":{"group":"sales-na"},"kpis":null}
Binding	7b26a63c-70d2-494e-a0f5-6efe9230edfe	{"id":"7b26a63c-70d2-494e-a0f5-6efe9230edfe","tenantId":"acme","role":"MANAGER","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001"},"kpis":null}
Binding	cefb29d0-dfaf-4820-be9a-54242ff94c63	{"id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","tenantId":"acme","role":"KPI_OWNER","subject":{"group":"owners"},"kpis":["orders"]}
Binding	de1ddc9a-2235-4573-b245-1bfdb82dfdd7	{"id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","tenantId":"acme","role":"VIEWER","subject":{"group":"finance"},"kpis":null}
Dimension	locality	{"id":"locality","name":"locality","tenantId":null}
Dimension	product	{"id":"product","name":"product","tenantId":null}
Dimension	region	{"id":"region","name":"Region","tenantId":"acme","values":["APAC","EMEA","NA","São Paulo"]}
Function	ASSIGN	{"id":"ASSIGN","name":"ASSIGN","dashboard":false}
Function	CLOSE	{"id":"CLOSE","name":"CLOSE","dashboard":false}
Function	EDIT_CASES	{"id":"EDIT_CASES","name":"EDIT_CASES","dashboard":false}
Function	VIEW_CASES	{"id":"VIEW_CASES","name":"View cases","dashboard":false}
Function	VIEW_DASHBOARD	{"id":"VIEW_DASHBOARD","name":"VIEW_DASHBOARD","dashboard":true}
Grant	a73dcdc4-df17-436f-bcfa-c293406016a9	{"id":"a73dcdc4-df17-436f-bcfa-c293406016a9","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","kpi":"orders","access":"RESTRICTED","validUntil":32474822400000}
Group	case-managers	{"id":"case-managers","name":"case-managers","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"d98f5d19-1dce-463f-9e2b-a9cf55941885"}}
Group	finance	{"id":"finance","name":"Finance","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"8afa7730-022d-4e0b-b601-5c71df8ba888"}}
Group	owners	{"id":"owners","name":"owners","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"1c186614-8123-4651-8c3c-1b57c625c97f"}}
Group	project	{"id":"project","name":"project","tenantId":"acme","entra":null,"owner":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002"}
Group	sales-na	{"id":"sales-na","name":"sales-na","tenantId":"acme","entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"beba89ff-7bef-4b1f-998e-2b362f191fa5"}}
Kpi	case-analytics	{"id":"case-analytics","name":"case-analytics","tenantId":null,"dimensions":[],"level":"executive"}
Kpi	case-operations	{"id":"case-operations","name":"case-operations","tenantId":null,"dimensions":[],"level":"operational"}
Kpi	cases	{"id":"cases","name":"cases","tenantId":null,"dimensions":["locality"],"level":null}
Kpi	orders	{"id":"orders","name":"Orders","tenantId":"acme","dimensions":["region"],"level":null}
Kpi	revenue	{"id":"revenue","name":"revenue","tenantId":"acme","dimensions":["product","region"],"level":"operational"}
Membership	project:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001	{"group":"project","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001"}
Role	ADMINISTRATOR	{"id":"ADMINISTRATOR","name":"ADMINISTRATOR","tenantId":null,"permissions":[],"adminPermissions":["manage:*"],"kpis":{},"functions":{},"contains":[]}
Role	CASE_MANAGER	{"id":"CASE_MANAGER","name":"CASE_MANAGER","tenantId":null,"permissions":[],"adminPermissions":[],"kpis":{"cases":"RESTRICTED"},"functions":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"contains":[]}
Role	KPI_OWNER	{"id":"KPI_OWNER","name":"KPI_OWNER","tenantId":null,"permissions":[],"adminPermissions":[],"kpis":{"*":"OWNER"},"functions":{"VIEW_DASHBOARD":"yes"},"contains":[]}
Role	MANAGER	{"id":"MANAGER","name":"MANAGER","tenantId":null,"permissions":["read:report"],"adminPermissions":[],"kpis":{"*":"RESTRICTED"},"functions":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"contains":[]}
Role	VIEWER	{"id":"VIEWER","name":"Viewer","tenantId":"acme","permissions":["read:*"],"adminPermissions":[],"kpis":{"*":"FULL"},"functions":{"VIEW_DASHBOARD":"yes"},"contains":["finance"]}
RolePermissionMatrix	acme	{"tenantId":"acme","version":2,"rows":{"ADMINISTRATOR":{"ASSIGN":"read-only"},"CASE_MANAGER":{"EDIT_CASES":"yes","VIEW_CASES":"yes"},"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"},"VIEWER":{"VIEW_DASHBOARD":"yes"}},"updatedBy":"fdee430d-40bd-47de-aac1-86cd9790033d","updatedAt":1797832685542}
RolePermissionMatrix	ke.bomet	{"tenantId":"ke.bomet","version":2,"rows":{"CASE_MANAGER":{"ASSIGN":"yes","EDIT_CASES":"yes","VIEW_CASES":"yes"},"KPI_OWNER":{"VIEW_DASHBOARD":"yes"},"MANAGER":{"EDIT_CASES":"yes","VIEW_DASHBOARD":"operational"}},"updatedBy":"system:policy-file","updatedAt":1797832684727}
Scope	062b4b99-70b1-4756-aaa8-627ee77d0fb5	{"id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002"},"dimension":"region","value":"APAC","kpi":"orders","validUntil":32474822400000}
Scope	b127310a-e88f-45bc-ac02-81aee861eaea	{"id":"b127310a-e88f-45bc-ac02-81aee861eaea","tenantId":"acme","subject":{"group":"sales-na"},"dimension":"product","value":"*","kpi":null,"validUntil":null}
Scope	cf589b3a-4e5a-418b-a651-26ad3513ff45	{"id":"cf589b3a-4e5a-418b-a651-26ad3513ff45","tenantId":"ke.bomet","subject":{"group":"case-managers"},"dimension":"locality","value":"SOTIK","kpi":null,"validUntil":null}
Scope	f32003af-3fa4-44fa-bec9-274e920857e4	{"id":"f32003af-3fa4-44fa-bec9-274e920857e4","tenantId":"acme","subject":{"group":"sales-na"},"dimension":"region","value":"NA","kpi":null,"validUntil":null}
Tenant	acme	{"id":"acme","name":"Acme"}
Tenant	ke.bomet	{"id":"ke.bomet","name":"ke.bomet"}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000001","kind":"member","name":"Demo Leaver","email":"leaver@acme.example","username":null,"active":false,"attributes":{"department":"Sales"},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"revokedAt":1797832685556}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","kind":"member","name":null,"email":null,"username":null,"active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","kind":"member","name":"Marcus Oyelaran","email":null,"username":"marcus@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","beba89ff-7bef-4b1f-998e-2b362f191fa5","f84fbfa5-402f-4739-a859-6f17c6089139"],"appRoles":[],"tokenIssuedAt":1797832385}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:fdee430d-40bd-47de-aac1-86cd9790033d	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:fdee430d-40bd-47de-aac1-86cd9790033d","kind":"member","name":"Ada Kessler","email":null,"username":"ada@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","f6b1d5da-2ed6-4e7a-9ccb-46cf01452bf9"],"appRoles":[],"tokenIssuedAt":1797832384}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","kind":"member","name":"Vera Lindqvist","email":null,"username":"vera@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","8afa7730-022d-4e0b-b601-5c71df8ba888"],"appRoles":[],"tokenIssuedAt":1797832384}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","kind":"member","name":"Owen Takahashi","email":null,"username":"owen@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","1c186614-8123-4651-8c3c-1b57c625c97f"],"appRoles":[],"tokenIssuedAt":1797832384}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kind":"member","name":"Dana Whitlock","email":null,"username":"dana@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2"],"appRoles":[],"tokenIssuedAt":1797832384}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:ee99fac8-f797-4adf-beb3-68383306ef88	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:ee99fac8-f797-4adf-beb3-68383306ef88","kind":"member","name":"Mercy Cherono","email":null,"username":"caseworker@larkspur.example","active":true,"attributes":{},"entraGroups":["03413f0a-fded-4fe6-9a7a-39f879f558c2","d98f5d19-1dce-463f-9e2b-a9cf55941885"],"appRoles":[],"tokenIssuedAt":1797832384}
Scope	554245ac-593a-4203-ab79-e7fc12e23c15	{"id":"554245ac-593a-4203-ab79-e7fc12e23c15","tenantId":"acme","subject":{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767"},"dimension":"region","value":"São Paulo","kpi":"orders","validUntil":null}
AccessRequest	01a2972d-b744-7230-b532-f9e3deb6d10b	{"id":"01a2972d-b744-7230-b532-f9e3deb6d10b","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["APAC"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685380,"status":"approved","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685392},"note":"Decided"}
AccessRequest	01a2972d-b75c-743a-8aaf-cbdc2ed28d4c	{"id":"01a2972d-b75c-743a-8aaf-cbdc2ed28d4c","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["EMEA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685404,"status":"denied","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685415},"note":"Decided"}
AccessRequest	01a2972d-b773-7158-8d87-923f4fbbc2dd	{"id":"01a2972d-b773-7158-8d87-923f4fbbc2dd","tenantId":"acme","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","kpi":"orders","scopes":{"region":["NA"]},"reason":"Quarter close","validUntil":null,"createdAt":1797832685427,"status":"pending","decided":null,"note":null}
Review	01a2972d-b791-70b2-8757-c50246165330	{"id":"01a2972d-b791-70b2-8757-c50246165330","tenantId":"acme","kpi":"orders","opened":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685456},"closed":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685482},"items":[{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"a73dcdc4-df17-436f-bcfa-c293406016a9","fromEntra":false,"validUntil":32474822400000},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","fromEntra":false,"dimension":"region","validUntil":32474822400000}],"verdict":"keep","remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"61d33101-92e5-4419-9165-de0f772456d7","fromEntra":false},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"a5660e5e-8e85-44b3-bf51-c3ce5d60fe83","fromEntra":false,"dimension":"region"}],"verdict":"revoke","remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","tenantId":"acme","access":"OWNER","rows":null,"paths":[{"gives":"kpi","value":"OWNER","viaWildcard":true,"tenantId":"acme","id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","group":"owners","fromEntra":true,"role":"KPI_OWNER"}],"verdict":"keep","remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","tenantId":"acme","access":"FULL","rows":null,"paths":[{"gives":"kpi","value":"FULL","viaWildcard":true,"tenantId":"acme","id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","group":"finance","fromEntra":true,"role":"VIEWER"}],"verdict":"keep","remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","tenantId":"acme","access":"RESTRICTED","rows":{"region":["NA","São Paulo"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":true,"tenantId":"acme","id":"58076739-37d3-4063-aa0c-f53026671a52","group":"sales-na","fromEntra":true,"role":"MANAGER"},{"gives":"scope","value":"São Paulo","viaWildcard":false,"tenantId":"acme","id":"554245ac-593a-4203-ab79-e7fc12e23c15","fromEntra":false,"dimension":"region"},{"gives":"scope","value":"NA","viaWildcard":false,"tenantId":"acme","id":"f32003af-3fa4-44fa-bec9-274e920857e4","group":"sales-na","fromEntra":true,"dimension":"region"}],"verdict":"keep","remaining":[]}]}
ReviewDecision	01a2972d-b791-70b2-8757-c50246165330:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811	{"review":"01a2972d-b791-70b2-8757-c50246165330","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:2c9e0a25-85dc-4406-989a-3724f0027811","verdict":"revoke","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685471}}
Review	01a2972d-b7b5-775b-b21f-7f7db8e89196	{"id":"01a2972d-b7b5-775b-b21f-7f7db8e89196","tenantId":"acme","kpi":"orders","opened":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685492},"closed":null,"items":[{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:00000000-0000-4000-8000-000000000002","tenantId":"acme","access":"RESTRICTED","rows":{"region":["APAC"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":false,"tenantId":"acme","id":"a73dcdc4-df17-436f-bcfa-c293406016a9","fromEntra":false,"validUntil":32474822400000},{"gives":"scope","value":"APAC","viaWildcard":false,"tenantId":"acme","id":"062b4b99-70b1-4756-aaa8-627ee77d0fb5","fromEntra":false,"dimension":"region","validUntil":32474822400000}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","tenantId":"acme","access":"OWNER","rows":null,"paths":[{"gives":"kpi","value":"OWNER","viaWildcard":true,"tenantId":"acme","id":"cefb29d0-dfaf-4820-be9a-54242ff94c63","group":"owners","fromEntra":true,"role":"KPI_OWNER"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:c7f6d322-bc20-4f26-9e15-3999e8d923b6","tenantId":"acme","access":"FULL","rows":null,"paths":[{"gives":"kpi","value":"FULL","viaWildcard":true,"tenantId":"acme","id":"de1ddc9a-2235-4573-b245-1bfdb82dfdd7","group":"finance","fromEntra":true,"role":"VIEWER"}],"verdict":null,"remaining":[]},{"user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","tenantId":"acme","access":"RESTRICTED","rows":{"region":["NA","São Paulo"]},"paths":[{"gives":"kpi","value":"RESTRICTED","viaWildcard":true,"tenantId":"acme","id":"58076739-37d3-4063-aa0c-f53026671a52","group":"sales-na","fromEntra":true,"role":"MANAGER"},{"gives":"scope","value":"São Paulo","viaWildcard":false,"tenantId":"acme","id":"554245ac-593a-4203-ab79-e7fc12e23c15","fromEntra":false,"dimension":"region"},{"gives":"scope","value":"NA","viaWildcard":false,"tenantId":"acme","id":"f32003af-3fa4-44fa-bec9-274e920857e4","group":"sales-na","fromEntra":true,"dimension":"region"}],"verdict":null,"remaining":[]}]}
ReviewDecision	01a2972d-b7b5-775b-b21f-7f7db8e89196:7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767	{"review":"01a2972d-b7b5-775b-b21f-7f7db8e89196","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:d7ae9de7-50a5-440a-9f6e-724d72643767","verdict":"keep","decided":{"by":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:b8746e3f-c5eb-4f3d-b7a7-3acbcb68c250","at":1797832685513}}
ScimUser	01a2972d-b7ff-74a2-baee-9ea4e98df89f	{"id":"01a2972d-b7ff-74a2-baee-9ea4e98df89f","userName":"hire@acme.example","user":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","active":true,"name":"Demo Hire","email":null,"attributes":{},"groups":["01a2972d-b80d-7740-aee3-58770e7b6559"],"document":"{\\"displayName\\":\\"Demo Hire\\",\\"externalId\\":\\"55749fba-6efb-404b-8aa2-0e8199bbbc70\\",\\"userName\\":\\"hire@acme.example\\"}","created":1797832685570,"modified":1797832685570}
User	7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70	{"key":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18:55749fba-6efb-404b-8aa2-0e8199bbbc70","kind":"member","name":"Demo Hire","email":null,"username":"hire@acme.example","active":true,"attributes":{},"entraGroups":[],"appRoles":[],"tokenIssuedAt":null,"provisioning":{"withdrawn":false,"isDescribed":true,"groups":["a0665fe1-333b-410d-ba43-db5449c0e709"],"removals":{},"attributes":[]}}
Group	a0665fe1-333b-410d-ba43-db5449c0e709	{"id":"a0665fe1-333b-410d-ba43-db5449c0e709","name":"Interns","tenantId":null,"entra":{"directory":"7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18","value":"a0665fe1-333b-410d-ba43-db5449c0e709"}}
ScimGroup	01a2972d-b80d-7740-aee3-58770e7b6559	{"id":"01a2972d-b80d-7740-aee3-58770e7b6559","displayName":"Interns","externalId":"a0665fe1-333b-410d-ba43-db5449c0e709","created":1797832685584,"modified":1797832685584}
\.


--
-- Data for Name: webhook; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.webhook (id, delivered_version, attempts, due_at) FROM stdin;
\.


--
-- Name: _sqlx_migrations _sqlx_migrations_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public._sqlx_migrations
    ADD CONSTRAINT _sqlx_migrations_pkey PRIMARY KEY (version);


--
-- Name: audit audit_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit
    ADD CONSTRAINT audit_pkey PRIMARY KEY (version);


--
-- Name: denials denials_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.denials
    ADD CONSTRAINT denials_pkey PRIMARY KEY (id);


--
-- Name: ended_logins ended_logins_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.ended_logins
    ADD CONSTRAINT ended_logins_pkey PRIMARY KEY (logout, id_hash);


--
-- Name: history history_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.history
    ADD CONSTRAINT history_pkey PRIMARY KEY (version, ordinal);


--
-- Name: log_head log_head_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.log_head
    ADD CONSTRAINT log_head_pkey PRIMARY KEY (id);


--
-- Name: logins logins_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.logins
    ADD CONSTRAINT logins_pkey PRIMARY KEY (id_hash);


--
-- Name: newest_tokens newest_tokens_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.newest_tokens
    ADD CONSTRAINT newest_tokens_pkey PRIMARY KEY (user_key);


--
-- Name: pruning pruning_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.pruning
    ADD CONSTRAINT pruning_pkey PRIMARY KEY (id);


--
-- Name: records records_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (kind, record_key);


--
-- Name: webhook webhook_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.webhook
    ADD CONSTRAINT webhook_pkey PRIMARY KEY (id);


--
-- Name: audit_by_actor; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_by_actor ON public.audit USING btree (actor_user_id, version);


--
-- Name: audit_by_schema; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_by_schema ON public.audit USING btree (schema_code, version);


--
-- Name: audit_by_time; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_by_time ON public.audit USING btree (at);


--
-- Name: audit_by_topic; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_by_topic ON public.audit USING btree (topic, version);


--
-- Name: denials_by_time; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX denials_by_time ON public.denials USING btree (at);


--
-- Name: denials_by_user; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX denials_by_user ON public.denials USING btree (user_id, id);


--
-- Name: history_by_time; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX history_by_time ON public.history USING btree (at);


--
-- Name: logins_by_entra_session; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX logins_by_entra_session ON public.logins USING btree (entra_session);


--
-- Name: logins_by_user; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX logins_by_user ON public.logins USING btree (user_key, created_at);


--
-- PostgreSQL database dump complete
--


