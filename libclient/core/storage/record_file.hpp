// A small file that holds one value.
#pragma once

#include <unilog/codec.hpp>

#include "libclient/core/storage/blocks.hpp"

namespace unilog::detail {

template <class T>
T read_record(std::unique_ptr<File> file, const FileKind& kind, const std::string& path) {
  StreamReader stream(std::move(file), kind, path);
  T value = stream.in().read<T>();
  stream.in().expect_end();
  return value;
}

template <class T>
void write_record(File& file, const FileKind& kind, const T& value) {
  StreamWriter stream(file, kind, 0, 0);
  stream.out().write(value);
  stream.finish();
  file.sync();
}

}  // namespace unilog::detail
