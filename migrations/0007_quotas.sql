-- The quotas that an owner has set, as JSON objects of numbers. What is not set is inherited.
ALTER TABLE spaces ADD COLUMN quotas TEXT NOT NULL DEFAULT '{}';
ALTER TABLE projects ADD COLUMN quotas TEXT NOT NULL DEFAULT '{}';
