//go:build !linux

package script

func limitAddressSpace() {}
