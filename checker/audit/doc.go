// Package audit tells whether a change to the rules or the code is safe, and what it costs.
//
// [Run] takes two sides, each a rule set, a rules file or a git revision. On both it replays the stored
// counterexamples, fuzzes, explores and simulates, and it reports what differs. The verdict of a [Report] is on
// the change: an invariant that breaks on both sides is no regression, and one that only the head breaks is
// listed in Broken, with a schedule that shows it.
//
// A revision is built in a temporary folder and questioned as a child process, so auditing one needs git and
// Go. docs/guides/audit.md explains the checks and the verdict.
package audit
