"""The manual's links lead somewhere, every page can be reached, and its copies of examples are exact."""
import unittest
from urllib.parse import unquote, urlsplit

from pages import MANUAL, SOURCE, anchors, blocks, links


def relative_links(page):
    for link in map(urlsplit, links(page)):
        if not link.scheme:
            yield (page.parent / unquote(link.path)).resolve() if link.path else page, link.fragment


class Links(unittest.TestCase):
    def test_every_relative_link_resolves(self):
        for page in [*MANUAL, *SOURCE.glob("examples/**/*.md"), *SOURCE.glob("bench/**/*.md")]:
            for target, anchor in relative_links(page):
                with self.subTest(page=str(page)):
                    self.assertTrue(target.exists(), f"there is no {target}")
                    self.assertTrue(not anchor or anchor in anchors(target), f"{target} has no #{anchor}")

    def test_every_page_can_be_reached_from_the_readme(self):
        reached = [SOURCE / "README.md"]
        for page in reached:
            reached += {target for target, _ in relative_links(page) if target in MANUAL} - set(reached)
        self.assertEqual(set(MANUAL) - set(reached), set())

    def test_a_block_that_names_an_example_is_that_file(self):
        copies = [block for page in MANUAL for block in blocks(page)
                  if block.file and block.file.startswith("examples/")]
        self.assertTrue(copies)
        for block in copies:
            with self.subTest(block=str(block)):
                self.assertEqual(block.text, (SOURCE / block.file).read_text())


if __name__ == "__main__":
    unittest.main()
