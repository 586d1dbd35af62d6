"""One real trial in one folder, as a chain of entries. docs/statisticians/running.md says how it is used.

`store` and `chain` hold the entries and describe their format, and `state` lists their kinds and says what they mean.
Each command reads and checks them all through `ledger.held`. It is in `opening`, `enrolment`, `recording`, `status`,
`report`, `committee`, `looks` (export) or `verification`.
"""
