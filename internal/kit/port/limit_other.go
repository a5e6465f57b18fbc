//go:build !unix

package port

func openFileLimit() int { return 0 }
