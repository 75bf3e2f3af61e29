#include "libclient/core/storage/table_image.hpp"

#include "libclient/core/os/table_file.hpp"
#include "libclient/core/storage/blocks.hpp"
#include "libclient/core/types/keyed_store.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kPieceBytes = 128 << 10;

void drop_front(Writer& buffer, std::size_t bytes) {
  if (bytes == 0) return;
  std::memmove(buffer.data(), buffer.data() + bytes, buffer.size() - bytes);
  buffer.truncate(buffer.size() - bytes);
}

class ImageSource final : public Source {
 public:
  explicit ImageSource(TableImage& image) : image_(image) {}

  std::string_view extend(std::string_view rest) override {
    drop_front(window_, window_.size() - rest.size());
    while (!ended_ && window_.size() == rest.size()) ended_ = image_.slice(window_, kPieceBytes);
    return window_.size() > rest.size() ? window_.bytes() : std::string_view{};
  }

 private:
  TableImage& image_;
  Writer window_;
  bool ended_ = false;
};

// Every block but the last two holds one whole piece, so the size is known in advance.
class ImageFile final : public File {
 public:
  ImageFile(std::unique_ptr<shm::TableMemory> memory, std::uint64_t object_id)
      : memory_(std::move(memory)),
        table_(*memory_),
        image_(table_),
        object_id_(object_id),
        encoder_(object_id) {
    if (table_.header().object_id != object_id) throw shm::Damaged("its shared table is another object's");
    if (shm::Pool* const pool = memory_->pool()) pool->exists();  // opened while it is sure to have its name
    rewind();
  }

  std::uint64_t size() override {
    const std::uint64_t blocks = (image_.size() + kPieceBytes - 1) / kPieceBytes + 1;
    return sizeof(FileHeader) + blocks * sizeof(BlockHeader) + image_.size();
  }

  std::size_t read(std::uint64_t offset, char* to, std::size_t size) override try {
    if (offset < start_) rewind();
    while (start_ + window_.size() < offset + size && !finished_) {
      const std::size_t behind = std::min<std::uint64_t>(offset - start_, window_.size());
      drop_front(window_, behind);
      start_ += behind;
      add_block();
    }
    return offset - start_ < window_.size() ? window_.bytes().copy(to, size, offset - start_) : 0;
  } catch (const shm::Damaged& error) {
    throw Error(Errc::damaged, std::string("the object's state cannot be read: ") + error.what());
  }

  void write(std::uint64_t /*offset*/, std::string_view /*bytes*/) override { refuse(); }
  void truncate(std::uint64_t /*size*/) override { refuse(); }
  void sync() override { refuse(); }

 private:
  [[noreturn]] static void refuse() { throw std::logic_error("a table's image cannot be written"); }

  void rewind() {
    image_.rewind();
    encoder_ = StreamEncoder(object_id_);
    const FileHeader header = make_file_header(kCheckpointFile, object_id_, image_.position());
    window_.truncate();
    window_.raw({reinterpret_cast<const char*>(&header), sizeof header});
    payload_.truncate();
    start_ = 0;
    sliced_ = finished_ = false;
  }

  void add_block() {
    while (!sliced_ && payload_.size() < kPieceBytes)
      sliced_ = image_.slice(payload_, kPieceBytes - payload_.size());
    const std::string_view piece = payload_.bytes().substr(0, kPieceBytes);
    finished_ = piece.empty();
    finished_ ? encoder_.finish(window_) : encoder_.add(piece, window_);
    drop_front(payload_, piece.size());
  }

  std::unique_ptr<shm::TableMemory> memory_;
  shm::TableView table_;
  TableImage image_;
  std::uint64_t object_id_;
  StreamEncoder encoder_;
  Writer payload_;
  Writer window_;  // of the file, from `start_` on
  std::uint64_t start_ = 0;
  bool sliced_ = false;
  bool finished_ = false;
};

}  // namespace

bool ItemEncoder::slice(shm::TableView& table, Writer& out, std::size_t bytes) {
  for (std::size_t seen = 0; part_ != Part::done && seen < bytes;) {
    if (left_ == 0) {
      part_ = static_cast<Part>(static_cast<int>(part_) + 1);
      cursor_ = {};
      if (part_ != Part::done) out.length(left_ = part_ == Part::values ? root_.items : root_.ending);
      continue;
    }
    const auto item = table.next(root_, cursor_);
    if (!item) throw shm::Damaged("its shared table has fewer items than it counts");
    seen += 2 + item->key.size() + (part_ == Part::values ? item->value.size() : sizeof item->end);
    if (item->response || (part_ == Part::ends && item->end == shm::kNoEnd)) continue;
    part_ == Part::values ? save_record(out, item->key, item->value) : save_end(out, item->key, item->end);
    table.confirm(*item);
    --left_;
  }
  return part_ == Part::done;
}

TableImage::TableImage(shm::TableView& table) : table_(table) {
  for (;;) {
    std::uint64_t count = 0;
    root_ = table.root(count);
    pin_ = table.pin(root_, false);
    if (pin_ && read_responses()) return;
    if (table.header().published.load() == count) throw TableGone();
  }
}

bool TableImage::read_responses() {
  if (root_.slots > shm::kMaxClients + 1) throw shm::Damaged("its shared table has too many responses");
  const auto for_lookups = root_.slots > 0 ? table_.pin(root_, true) : nullptr;
  if (root_.slots > 0 && !for_lookups) return false;
  head_.truncate();
  head_.write(root_.now);
  head_.length(root_.slots);
  std::string value;
  std::int64_t end = 0;
  for (ResponseKey key{0}; key.slot < root_.slots; ++key.slot) {
    using Found = shm::TableView::Found;
    const Found found =
        table_.find(root_, key.bytes(), hash(key.bytes(), table_.seed()), value, end, shm::Shape::kResponse);
    if (found == Found::passed) return false;
    Reader in(value);
    head_.write(found == Found::yes ? in.read<std::uint64_t>() : 0);
    head_.write(found == Found::yes ? in.rest() : std::string_view{});
  }
  head_.length(0);  // entries that wait for an outcome
  return true;
}

std::uint64_t TableImage::size() const {
  return head_.size() + length_bytes(root_.items) + length_bytes(root_.ending) + root_.encoded;
}

bool TableImage::slice(Writer& out, std::size_t bytes) {
  if (items_) return items_->slice(table_, out, bytes);
  out.raw(head_.bytes());
  items_.emplace(root_);
  return false;
}

void TableImage::load_into(Replica& replica) {
  rewind();
  ImageSource source(*this);
  Reader in(source);
  replica.load(in, position());
}

std::unique_ptr<File> checkpoint_of_table(std::unique_ptr<shm::TableMemory> memory, std::uint64_t object_id) {
  return std::make_unique<ImageFile>(std::move(memory), object_id);
}

}  // namespace unilog::detail
