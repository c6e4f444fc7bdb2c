package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxText bounds a file of settings, rules, secrets or a password.
const maxText = 1 << 20

// readText reads a small text file, whatever byte-order mark an editor gave it.
func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // it was only read
	return decodeText(file, path)
}

// readInput is readText, or reads standard input for "-".
func readInput(stdin io.Reader, path string) (string, error) {
	if path == "-" {
		return decodeText(stdin, inputName(path))
	}
	return readText(path)
}

// inputName is what messages call a path.
func inputName(path string) string {
	if path == "-" {
		return "stdin"
	}
	return path
}

func decodeText(r io.Reader, name string) (string, error) {
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(r, unicode.BOMOverride(transform.Nop)), maxText+1))
	if len(text) > maxText {
		return "", fmt.Errorf("%s is longer than the limit of %d MiB", name, maxText>>20)
	}
	return string(text), err
}

// readPassword reads a password file: its first line that is not empty, without the line's end. It warns of further text.
func readPassword(cmd *cobra.Command, path string) (string, error) {
	text, err := readText(path)
	if err != nil {
		return "", err
	}
	lines := strings.FieldsFunc(text, func(r rune) bool { return r == '\r' || r == '\n' })
	if len(lines) == 0 {
		return "", fmt.Errorf("%s holds no password", path)
	}
	if strings.TrimSpace(strings.Join(lines[1:], "")) != "" {
		say(cmd.ErrOrStderr(), "warning: %s has more than one line, and only the first is the password", path)
	}
	return lines[0], nil
}
