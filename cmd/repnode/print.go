package main

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
)

func plural(n int, one, many string) string {
	if n == 1 {
		return one
	}
	return many
}

// say prints one line, in which nobody's text can start another or steer a terminal.
// A failure to write is left to SIGPIPE: nothing that say prints is data.
func say(w io.Writer, format string, args ...any) {
	_, _ = fmt.Fprintln(w, strings.Map(func(r rune) rune {
		if r == '\t' || unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, fmt.Sprintf(format, args...)))
}

func printEntries(w io.Writer, entries iter.Seq2[directory.Entry, error], asJSON bool) error {
	out := ldif.NewWriter(w)
	write, flush := out.WriteEntry, out.Flush
	if asJSON {
		buffer := bufio.NewWriter(w)
		flush = buffer.Flush
		write = func(e directory.Entry) error {
			return jsonLine(buffer, entryJSON{e.DN, attributesToJSON(e.Attributes)})
		}
	}
	for entry, err := range entries {
		if err == nil {
			err = write(entry)
		}
		if err != nil {
			return errors.Join(err, flush())
		}
	}
	return flush()
}

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func jsonLine[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

type entryJSON struct {
	DN string `json:"dn"`
	attributesJSON
}

// attributesJSON holds an attribute under "base64" if any of its values is not text.
type attributesJSON struct {
	Attributes map[string][]string `json:"attributes,omitzero"`
	Base64     map[string][]string `json:"base64,omitempty"`
}

func attributesToJSON(attributes []directory.Attribute) attributesJSON {
	out := attributesJSON{map[string][]string{}, map[string][]string{}}
	for _, a := range attributes {
		if values, encoded := valuesToJSON(a.Values); encoded {
			out.Base64[a.Name] = values
		} else {
			out.Attributes[a.Name] = values
		}
	}
	return out
}

func valuesToJSON(values []string) (out []string, encoded bool) {
	if !slices.ContainsFunc(values, func(v string) bool { return !utf8.ValidString(v) }) {
		return append([]string{}, values...), false
	}
	for _, value := range values {
		out = append(out, base64.StdEncoding.EncodeToString([]byte(value)))
	}
	return out, true
}
