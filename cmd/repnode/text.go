package main

import (
	"fmt"
	"io"
	"os"
	"strings"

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

// readPassword reads a password file. The end of its line is not part of the password.
func readPassword(path string) (string, error) {
	text, err := readText(path)
	if text = strings.TrimRight(text, "\r\n"); err == nil && text == "" {
		err = fmt.Errorf("%s holds no password", path)
	}
	return text, err
}
