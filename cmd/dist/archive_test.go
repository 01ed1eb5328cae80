package main

import (
	"os"
	"testing"
	"testing/fstest"
)

func TestHiddenFilesAreNotReleased(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.CopyFS("docs", fstest.MapFS{"compose/.env": {}, "compose/compose.yaml": {}, ".sentinel/sentinel.db": {}}); err != nil {
		t.Fatal(err)
	}
	files, err := readFiles("docs")
	if err != nil || len(files) != 1 || files[0].name != "docs/compose/compose.yaml" {
		t.Errorf("got %v, %v; want only compose.yaml", files, err)
	}
}
