#include "libclient/src/tail_reader.hpp"

#include "libclient/core/os/text.hpp"

namespace unilog::detail {

shm::Event& TailReader::View::growth() const {
  shm::Header& header = for_sleep().log.header();
  return object().durability == Durability::sync ? header.journaled : header.appended;
}

std::uint64_t TailReader::View::end() const {
  const std::uint64_t visible = object().visible(object().log.header().floor.load());
  object().check_readable();
  return visible;
}

TailReader::TailReader(std::string_view name, const Type* type, const Options& options)
    : name_(name), type_(type), options_(options), instance_(options.dir) {
  connect(creation_for(type, options));
  options_.settings.max_bytes.reset();  // only the first open checks it
}

void TailReader::connect(const std::optional<Creation>& creation) {
  view_.reset();
  fork_page_.adopt();
  auto reader = attach(instance_, name_, Attachment::Purpose::reader,
                       type_ != nullptr ? &type_->description : nullptr, creation, options_.timeout);
  if (object_id_.value_or(reader->manifest().id) != reader->manifest().id) {
    throw Error(Errc::closed, cat("object '", name_, "' was replaced by another; open it again"));
  }
  check_settings(name_, reader->manifest(), options_.settings);
  object_id_ = reader->manifest().id;

  std::unique_ptr<Attachment> sleeper;
  if (options_.access != Access::read_only) {
    try {
      sleeper = std::make_unique<Attachment>(instance_, name_, Attachment::Purpose::sleeper);
      if (sleeper->segment_name() != reader->segment_name()) sleeper.reset();
    } catch (const Error&) {
      // This user may only read, or the object has just moved, which the reader will find.
    }
  }
  view_ = std::make_shared<View>(std::move(reader), std::move(sleeper));
}

}  // namespace unilog::detail
