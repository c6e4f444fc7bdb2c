package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/model/nearest"
)

// choice is a flag that takes one of a few words. Its value is the word's index.
type choice struct {
	index int
	words []string
}

func choiceOf(words ...string) *choice { return &choice{words: words} }

func (c *choice) String() string { return c.words[c.index] }
func (c *choice) Type() string   { return strings.Join(c.words, "|") }

func (c *choice) Set(typed string) error {
	index := slices.Index(c.words, wordAmong(c.words, typed))
	if index < 0 {
		return fmt.Errorf("it must be one of %s%s", strings.Join(c.words, ", "), didYouMean(typed, c.words))
	}
	c.index = index
	return nil
}

// synonyms are folded. "never" is not among those for off: keep-history never could mean for ever.
var synonyms = [][]string{
	{"on", "true", "yes", "y", "1", "enable", "enabled"},
	{"off", "false", "no", "n", "0", "disable", "disabled", "none"},
	{"sub", "subtree", "wholesubtree"},
	{"one", "onelevel", "singlelevel"},
	{"base", "baseobject"},
	{"majority", "quorum"},
	{"persist", "refreshandpersist"},
	{"refresh", "refreshonly"},
	{"poll", "polling"},
	{"voter", "voting"},
	{"secondary", "nonvoter", "nonvoting"},
	{"witness", "arbiter"},
	{"warn", "warning", "warnings"},
	{"error", "err", "errors"},
	{"text", "plain"},
	{"failures", "failure", "failed"},
}

func fold(word string) string {
	return strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(strings.TrimSpace(word)))
}

// wordAmong returns the one of words that typed stands for, or else typed.
func wordAmong(words []string, typed string) string {
	meanings := []string{fold(typed)}
	if i := slices.IndexFunc(synonyms, func(same []string) bool { return slices.Contains(same, meanings[0]) }); i >= 0 {
		meanings = append(meanings, synonyms[i]...)
	}
	for _, meaning := range meanings {
		if i := slices.IndexFunc(words, func(word string) bool { return fold(word) == meaning }); i >= 0 {
			return words[i]
		}
	}
	return typed
}

// didYouMean returns the end of a message that names the closest of the words, or "".
func didYouMean(typed string, words []string) string {
	if word, found := nearest.Among(typed, slices.Values(words)); found {
		return "; did you mean " + word + "?"
	}
	return ""
}
