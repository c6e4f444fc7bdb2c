package main

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strings"
)

// expandHome does for ~, ~user and $HOME at the start of a path what a shell would have done,
// had the path not come from a file, a variable or --flag=~/path.
func expandHome(path string) (_, warning string) {
	first, _, more := strings.Cut(filepath.ToSlash(path), "/")
	if !strings.HasPrefix(first, "~") && !strings.HasPrefix(first, "$") {
		return path, ""
	}
	home := homeOf(first)
	// The first release made such folders, and a node's data may be in one.
	info, err := os.Stat(first)
	switch exists := err == nil && (info.IsDir() || !more); {
	case exists && home != "":
		return path, fmt.Sprintf("there is a %q in the current folder, so %q means ./%[2]s and not %s; write one of those to be clear", first, path, home+path[len(first):])
	case home != "":
		return home + path[len(first):], ""
	case !exists && (more || first == "~"):
		return path, fmt.Sprintf("%q is not expanded, so %q means ./%[2]s", first, path)
	}
	return path, ""
}

// homeOf returns "" for a word that stands for no home folder.
func homeOf(word string) string {
	var account *user.User
	switch name, named := strings.CutPrefix(word, "~"); {
	case word == "~", word == "$HOME", word == "${HOME}":
		if home, err := os.UserHomeDir(); err == nil {
			return home
		}
		account, _ = user.Current() // It is nil on failure.
	case named:
		account, _ = user.Lookup(name) // Likewise.
	}
	if account == nil {
		return ""
	}
	return account.HomeDir
}
