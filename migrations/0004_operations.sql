-- 0 for what a route in report mode would have refused or narrowed.
ALTER TABLE denials ADD COLUMN enforced BIGINT NOT NULL DEFAULT 1;

-- When old entries are next pruned. The node that moves it does the work.
CREATE TABLE pruning (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    due_at BIGINT NOT NULL
);
INSERT INTO pruning (id, due_at) VALUES (1, 0);
