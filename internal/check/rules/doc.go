// Package rules has no code, only the tests that hold the whole project to its rules:
// who may import whom, and that nothing which a release offered goes away.
package rules
