from standins import ROOT


def test_the_study_asks_objects_and_never_their_class():
    files = list((ROOT / "tabmgp/study").glob("*.py"))
    lines = [line for file in files for line in file.read_text().splitlines()]
    assert files and not [line for line in lines if "isinstance(" in line or "issubclass(" in line]
