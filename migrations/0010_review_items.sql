-- What each person held when a review opened. It is written before the review's record and outside the change log,
-- so that a large review holds up no other change. `position` is the item's place in that record.
CREATE TABLE review_items (
    review_id TEXT NOT NULL,
    position BIGINT NOT NULL,
    at BIGINT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (review_id, position)
);

-- One entry for each review, by which pruning finds those that never opened.
CREATE INDEX review_items_first ON review_items (at) WHERE position = 0;
